"""The launch files. Those marked `ros2_launch` run under the real `ros2 launch`."""

import os
import shutil
import signal
import subprocess
from pathlib import Path

import pytest

from iwr.bringup.graphs import GRAPHS, refuse_misspellings
from iwr_core.common.errors import IwrError
from ros.probe import Graph, is_running
from support import wait_until

PARENT = """<launch>
  <arg name="model" default="near our mode, but declared"/>
  <let name="use_sim_time" value="false"/>
  <include file="$(find-pkg-share iwr)/launch/deploy.launch.py">
    <arg name="policy" value="{policy}"/>
    <arg name="{speed}" value="0.3"/>
  </include>
</launch>"""


@pytest.mark.parametrize("graph", ["collect", "train", "deploy", "evaluate"])
def test_every_slip_of_one_key_is_refused(graph):
    names = GRAPHS[graph].arguments
    for name in names:
        slips = {name.upper(), name.replace("_", "-")}
        for at, letter in enumerate(name):
            head, tail = name[:at], name[at + 1 :]
            slips |= {head + tail, f"{head}x{tail}", head + 2 * letter + tail}
            slips.add(head + tail[:1] + letter + tail[1:])
        for slip in slips - set(names):
            with pytest.raises(IwrError, match=f"'{slip}'. Did you mean"):
                refuse_misspellings(graph, [slip])
    common = "use_sim_time", "namespace", "robot_name", "robot_model", "use_rviz", "launch-prefix"
    refuse_misspellings(graph, [*names, *common])


class Launch(Graph):
    def __init__(self, *words):
        self._log = Path("launch.log")
        with self._log.open("w") as file:
            self.process = subprocess.Popen(
                ["ros2", "launch", *words], stdin=subprocess.DEVNULL, stdout=file, stderr=file
            )

    @property
    def last_line(self):
        return self.output.splitlines()[-1]


@pytest.fixture
def launch():
    launches = []
    yield lambda *words: launches.append(Launch(*words)) or launches[-1]
    for started in launches:
        started.process.send_signal(signal.SIGINT)
        started.process.wait(60)
        print(started.output)


@pytest.mark.ros2_launch
@pytest.mark.parametrize("graph", ["collect", "train", "deploy", "evaluate"])
def test_each_launch_file_starts_with_no_arguments(graph, launch, probe, trained, sim_data):
    shutil.copytree(trained, "runs/first")
    shutil.copytree(sim_data / "demos", "demos/corn")
    shutil.copytree(sim_data / "prior", "priors/sim")
    started = launch("iwr", f"{graph}.launch.py")
    if graph == "train":
        wait_until(lambda: "Indexing" in started.output, "training")
    else:
        mode = "holding" if graph == "collect" else "policy"
        wait_until(lambda: probe.arm.get("mode") == mode, "the arm")
    started.process.send_signal(signal.SIGINT)
    assert started.finish() == 0


@pytest.mark.ros2_launch
def test_a_misspelt_argument_starts_nothing(launch):
    started = launch("iwr", "collect.launch.py", "simm:=true")
    assert started.finish() == 1
    assert "Did you mean 'sim'?" in started.last_line
    assert "process started" not in started.output


@pytest.mark.ros2_launch
def test_an_included_file_refuses_a_misspelling_and_minds_no_other_name(launch, probe, trained):
    Path("lab.launch.xml").write_text(PARENT.format(policy=trained, speed="speeed"))
    started = launch("lab.launch.xml")
    assert started.finish() == 1
    assert "Did you mean 'speed'?" in started.last_line

    Path("lab.launch.xml").write_text(PARENT.format(policy=trained, speed="speed"))
    started = launch("lab.launch.xml", "model:=other", "colour:=red")
    wait_until(lambda: probe.arm.get("mode") == "policy", "the arm")
    assert "ignores colour:=" in started.output
    nodes = started.processes()
    os.kill(nodes["sim"], signal.SIGKILL)
    assert started.finish() == 1
    assert started.last_line == "The sim node was killed by SIGKILL, so the graph was stopped."
    assert not any(map(is_running, nodes.values()))


@pytest.mark.ros2_launch
def test_a_nodes_error_is_the_last_thing_printed(launch):
    started = launch("iwr", "deploy.launch.py", "policy:=absent")
    assert started.finish() == 1
    assert started.last_line.startswith("iwr policy: ")
    assert "absent" in started.last_line


@pytest.mark.ros2_launch
def test_a_graph_that_has_done_its_work_exits_with_zero(launch):
    assert launch("iwr", "collect.launch.py", "fast:=true", "demos:=1").finish() == 0
    assert Path("demos/corn/000.mcap").is_file()
