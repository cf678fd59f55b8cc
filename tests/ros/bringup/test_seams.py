"""What it takes to add an option or a graph, and how a job reports to the trainer node."""

import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from rcl_interfaces.srv import GetParameters

import iwr_core
from iwr.bringup.graphs import GRAPHS, Kind, make_graph
from iwr_core.common.errors import as_typed, how_to_resume
from iwr_core.common.events import EVENTS_FILE, Message, Output, read_events, record_event
from support import IWR, run_iwr, wait_until

TOP = Path(iwr_core.__file__).resolve().parents[1]
NEW_OPTION = '    jitter_m: float = option(0.0, "shake the demos")\n'
READ_REQUEST = """
import sys
from iwr_core.cli import learn, main
with learn.requested(main.build_parser().parse_args(sys.argv[1:])) as request:
    print(request.jitter_m)
"""


def output_of(*words):
    return subprocess.run(words, stdout=subprocess.PIPE, text=True, check=True).stdout


def parameter(probe, node, name):
    client = probe.node.create_client(GetParameters, f"{node}/get_parameters")
    wait_until(client.service_is_ready, "the parameters")
    future = client.call_async(GetParameters.Request(names=[name]))
    wait_until(future.done, "the parameter")
    return future.result().values[0]


def test_a_new_option_takes_one_line(up, probe, monkeypatch):
    copy = Path("copy").resolve()
    shutil.copytree(TOP / "iwr_core", copy / "iwr_core")
    (copy / "config").symlink_to(TOP / "config")
    for file in ("docs/reference.md", "tests/cli/surface.py"):
        (copy / file).parent.mkdir(parents=True)
        shutil.copy(TOP / file, copy / file)
    with (copy / "iwr_core/pipeline/options.py").open("a") as table:
        table.write(NEW_OPTION)
    monkeypatch.setenv("PYTHONPATH", str(copy), prepend=os.pathsep)

    shown = " ".join(output_of(*IWR, "teach", "--help").split())
    assert "--jitter-m JITTER_M shake the demos (default: 0.0)" in shown
    shown = " ".join(output_of(*IWR, "up", "collect", "--show-args").split())
    assert "jitter_m:=0.0 shake the demos" in shown
    output_of(sys.executable, copy / "tests/cli/surface.py")
    page = (copy / "docs/reference.md").read_text().splitlines()
    rows = {row.split("`")[1]: row for row in page if row.startswith("- ")}
    assert "`--jitter-m`" in rows["iwr teach"]
    assert "`jitter_m`" in rows["train"]

    up("train", "wait:=true", "jitter_m:=0.25")
    assert parameter(probe, "trainer", "jitter_m").double_value == 0.25
    probe.call("trainer/start")
    command = json.loads(Path("cache/jobs/corn/job.json").read_text())["command"]
    assert "--jitter-m=0.25" in command
    assert output_of(sys.executable, "-c", READ_REQUEST, *command) == "0.25\n"


def test_a_new_graph_takes_one_entry(monkeypatch, probe, sim_data):
    """It offers training as a service, and unlike `train` it outlasts a job that fails."""
    monkeypatch.setitem(GRAPHS, "serve", Kind(("trainer",), ("task", "rule"), {}))
    assert run_iwr("up", "serve", "--show-args").out.startswith("task:= ")
    shutil.copytree(sim_data / "demos", "demos/corn")
    graph = make_graph("serve", {})
    words = graph.command(sys.executable, "trainer")
    node = subprocess.Popen(words, env=os.environ | graph.environment)

    def status_once(state):
        wait_until(lambda: probe.status("trainer/status")["state"] == state, state)
        return probe.status("trainer/status")

    try:
        assert status_once("idle")["code"] == ""
        probe.call("trainer/start")
        status = status_once("failed")
        assert status["code"] == "error"
        assert status["message"].startswith("There is no prior")
        assert "add `rule:=none`" in status["message"]

        probe.call("trainer/start")
        status_once("running")
        os.kill(json.loads(Path("cache/jobs/corn/job.json").read_text())["pid"], signal.SIGKILL)
        status = status_once("failed")
        assert status["code"] == "killed"
        assert status["message"] == "Training was killed. Start it again to resume."
    finally:
        node.terminate()
        assert node.wait(30) == 0


@pytest.mark.parametrize(
    ("option", "in_a_terminal", "in_a_graph"),
    [
        (["prior"], "--prior", "`prior:=`"),
        (["rule", "none"], "--rule none", "`rule:=none`"),
        (["num_demos"], "--num-demos", "`num_demos:=`"),
        (["micro_batch", 4], "--micro-batch 4", "--micro-batch 4"),  # It has no launch argument.
    ],
)
def test_advice_is_put_as_its_reader_can_follow_it(option, in_a_terminal, in_a_graph, monkeypatch):
    assert (as_typed(*option), how_to_resume()) == (
        in_a_terminal,
        "Run the same command to resume.",
    )
    monkeypatch.setattr(os, "environ", os.environ | make_graph("train", {}).environment)
    assert (as_typed(*option), how_to_resume()) == (in_a_graph, "Start it again to resume.")


def test_a_commands_warnings_and_results_are_events(monkeypatch, sim_data, tiny):
    monkeypatch.setenv(EVENTS_FILE, "events")
    data = "--demos", sim_data / "demos", "--preset", tiny, "--name", "two  words"
    result = run_iwr("teach", *data, "--rule", "none", "--fraction", 0.5)
    events = read_events(Path("events"))
    assert events[-1] == Output("run", "runs/two  words")
    assert result.out.splitlines()[-1] == "run        runs/two  words"
    warning = next(e for e in events if isinstance(e, Message) and e.code == "warning")
    assert "--fraction has no effect" in warning.text
    assert f"Warning: {warning.text}\n" in result.err


def test_an_event_that_is_half_written_is_left_for_later(monkeypatch):
    monkeypatch.setenv(EVENTS_FILE, "events")
    events = [Message("note", "first"), Message("error", "two\nlines, é"), Output("run", "a")]
    for event in events:
        record_event(event)
    assert read_events(Path("events")) == events
    os.truncate("events", Path("events").stat().st_size - 3)
    assert read_events(Path("events"), skip=1) == events[1:2]


def test_a_node_that_crashes_while_importing_reports_the_cause(monkeypatch):
    Path("rclpy.py").write_text("raise ImportError('broken')")
    monkeypatch.setenv(EVENTS_FILE, "events")
    node = subprocess.run([sys.executable, "-m", "iwr.nodes.trainer"], capture_output=True)
    assert node.returncode == 1
    assert b"Traceback" in node.stderr
    assert read_events(Path("events")) == [Message("crash", "ImportError: broken")]


def test_what_a_graph_lacks_is_named_with_advice_that_can_be_followed(monkeypatch):
    monkeypatch.setattr("iwr_core.data.recording.webcam.find_devices", list)
    assert "add sim:=true" in run_iwr("up", "setup", fails=True).err
    monkeypatch.setitem(sys.modules, "rclpy", None)
    said = run_iwr("up", "collect", fails=True).err
    assert ("adding [ros]" in said, "make install" in said) == (True, False)
