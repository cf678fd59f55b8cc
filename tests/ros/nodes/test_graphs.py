"""Whole graphs, as processes that talk over real DDS."""

import contextlib
import os
import re
import shutil
import signal
import subprocess
from pathlib import Path

import numpy as np
from rosbags.highlevel import AnyReader
from trajectory_msgs.msg import MultiDOFJointTrajectory

from iwr_core import open_dataset
from iwr_core.data.recording.bag import Bag
from iwr_core.evaluation.log import TrialLog
from iwr_core.robot.rig import load_rig
from iwr_core.robot.task import load_task
from iwr_core.sim.sink.environment import Sink
from iwr_core.sim.sink.prior import demonstrate
from iwr_core.sim.sink.scenes import draw_scene
from ros.probe import is_running
from ros.surface import check_surface
from sim.sink.replay import replay
from support import IWR, fake_program, run_iwr, wait_until

ONLY_IMAGES = "from iwr_core.learners.table import LEARNERS\ndel LEARNERS['keypoints']"


def short_task(name="corn", steps=3):
    Path("tasks").mkdir(exist_ok=True)
    Path(f"tasks/{name}.yaml").write_text(f"extends: corn\nstep_limit: {steps}")


def test_the_whole_loop_runs_as_it_does_without_ros_and_a_second_run_reuses_it(monkeypatch):
    Path("demo/tasks").mkdir(parents=True)
    Path("demo/tasks/kitchen-corn.yaml").write_text("extends: kitchen-corn\nstep_limit: 6")
    # A detector from two demos is so near to doubt that a pixel decides whether the arm moves.
    Path("sitecustomize.py").write_text(ONLY_IMAGES)  # Each node's process runs this first.
    monkeypatch.setenv("PYTHONPATH", str(Path.cwd()), prepend=os.pathsep)
    command = [*IWR, "demo", "--episodes=3", "--demos=2", "--trials=2", "--steps=5", "--seed=902"]
    first = subprocess.run(command, capture_output=True, text=True, timeout=400)
    assert first.returncode == 0, first.stderr
    *_, video, sheet, interval, score = first.stdout.splitlines()
    assert Path(video.split()[2]).is_file()
    assert Path(sheet.split()[2]).is_file()
    assert (interval.endswith("0% to 66%"), score.endswith(" 0/2")) == (True, True)
    (over_ros,) = Path("demo").glob("evaluations/*")
    run_iwr("eval", "--workspace=demo", "--trials=2", "--seed=902", "--name=direct")
    for label in ("001", "002"):  # The second starts from the way home, and not from rest.
        ends, targets = [], []
        for folder in (over_ros, Path("demo/evaluations/direct")):
            trial = TrialLog(folder / "trials.jsonl").trials[label]
            ends.append((trial.end.duration_s, trial.verdict))
            seen = Bag(folder / f"trials/{label}.mcap").observations(10)
            path = np.array([frame.target.position for frame in seen])
            targets.append(path[np.abs(path - path[0]).max(axis=1) > 1e-6][:22])
        assert ends[0] == ends[1] == (2.6, ends[0][1])  # 2 x (0.1 s + 3 x 0.4 s)
        assert np.ptp(targets[0], axis=0).max() > 0.01
        assert np.abs(targets[0] - targets[1]).max() < 0.001
    made = {path: path.stat().st_mtime_ns for path in Path("demo").rglob("*.*")}
    second = subprocess.run(command, capture_output=True, text=True, timeout=400)
    assert second.stdout.splitlines()[-4:] == first.stdout.splitlines()[-4:]
    changed = [p.name for p in Path("demo").rglob("*.*") if made.get(p) != p.stat().st_mtime_ns]
    assert {name.split(".")[1] for name in changed} == {"html", "csv", "pdf"}  # the report


def test_a_recorded_demo_is_the_one_made_without_ros_and_its_replay_reaches_the_grasp(up, probe):
    short_task("01")
    assert up("collect", "task:=01", "fast:=true", "demos:=1", "seed:=903").finish() == 0
    (demo,) = open_dataset("demos/01")
    rig, key = load_rig("sim"), "demo/903/0"
    scene = draw_scene(load_task("corn").sim, key)
    with contextlib.closing(Sink(rig, load_task("corn").sim)) as simulation:
        simulation.restart(rig, scene)
        direct = demonstrate(simulation, rig, key, "")
        grasp = int(np.argmax(demo.actions[:, 6] == 0)) + 2
        simulation.restart(rig, scene)
        outcome = replay(simulation, demo, grasp)
    assert np.linalg.norm(outcome.frames[-1].measured.position - demo.states[grasp, :3]) < 0.010
    gaps = np.abs(demo.states[:, None] - direct.states).max(axis=2)  # A recording drops idle steps.
    assert gaps[:12].min(axis=1).max() < 1e-4
    assert np.abs(demo.image(5).astype(int) - direct.image(gaps[5].argmin())).mean() < 0.1

    with AnyReader([Path("demos/01/000.mcap")]) as bag:  # a reader that is not ours
        kinds = {
            c.topic: type(bag.deserialize(raw, c.msgtype)).__name__ for c, _, raw in bag.messages()
        }
    assert kinds["/iwr/camera/main/compressed"] == "sensor_msgs__msg__CompressedImage"
    assert kinds["/iwr/teleop/chunk"] == "trajectory_msgs__msg__MultiDOFJointTrajectory"
    assert len(kinds) == 6

    graph = up("deploy", "task:=01", "fast:=true", "replay:=demos/01/000.mcap")
    said = wait_until(lambda: re.search(r"(\d+) mm at the grasp", graph.output), "the replay")
    assert int(said[1]) < 10
    wait_until(lambda: probe.status("sim/progress")["first_success_s"], "the success")
    progress = probe.status("sim/progress")
    assert (progress["scene"], progress["success"] and progress["failure"]) in [
        (key, None),
        (key, False),
    ]


def test_a_demo_in_a_room_is_the_one_made_without_ros(up):
    task, rig, key = load_task("dev-wipe"), load_rig("sim"), "demo/904/0"
    assert up("collect", "task:=dev-wipe", "fast:=true", "demos:=1", "seed:=904").finish() == 0
    (demo,) = open_dataset("demos/dev-wipe")
    with contextlib.closing(Sink(rig, task.sim)) as simulation:
        simulation.restart(rig, draw_scene(task.sim, key))
        direct = demonstrate(simulation, rig, key, "")
    assert np.abs(demo.states[-1] - direct.states[-1]).max() < 0.01
    for step in (0, -1):  # The stain is there, and then gone. Only the sensor's noise differs.
        assert np.abs(demo.image(step).astype(int) - direct.image(step)).mean() < 5


def test_collect_idles_obeys_any_publisher_keeps_adb_reversed_and_ends_on_ctrl_c(
    up, probe, monkeypatch
):
    script = 'if [ "$3" = --list ]; then cat reversed 2>/dev/null; exit 0; '
    fake_program(monkeypatch, "adb", script + 'else echo "UsbFfs $3 $4" > reversed; fi')
    graph = up("collect")
    said = wait_until(lambda: re.search(r"headset is on USB.*:(\d+)", graph.output), "the headset")
    assert Path("reversed").read_text() == f"UsbFfs tcp:{said[1]} tcp:{said[1]}\n"
    Path("reversed").unlink()  # as a replug does
    start = probe.position()
    assert probe.stays()
    assert probe.stays(lambda: probe.send(start + 0.03, frame="sim/base_link"))
    assert "No episode is being recorded" in probe.call("recorder/keep", succeeds=False)

    check_surface(probe, "teleop", "recorder", "trainer")
    probe.start_recording()
    for offset in (0.05, 0.01, 0.03):  # Each is held for a few steps, by the arm's own clock.
        probe.drive(start + offset)
        assert probe.stays(lambda offset=offset: probe.send(start + offset))
    wait_until(lambda: np.linalg.norm(probe.position("arm/state") - start - 0.03) < 0.02, "the arm")
    assert "has no grasp, release, push or wipe" in probe.call("recorder/keep", succeeds=False)
    assert Path("demos/corn/000.discarded").exists()
    wait_until(lambda: probe.status("recorder/status")["left_out"], "the status")
    probe.call("recorder/keep")  # The operator insists.
    assert np.ptp(next(iter(open_dataset("demos/corn"))).states[:, 0]) > 0.005

    assert "holds still" in run_iwr("call", "arm/stop").out
    assert probe.stays(lambda: probe.send(start))
    assert "stopped" in probe.call("arm/home", succeeds=False)
    assert "stopped" in probe.call("recorder/start", succeeds=False)
    probe.call("arm/resume")
    probe.drive(start)

    wait_until(Path("reversed").is_file, "adb's renewal")
    probe.call("recorder/start")
    nodes = graph.processes()
    graph.process.send_signal(signal.SIGINT)
    assert graph.finish() == 0
    assert sorted(nodes) == ["arm", "console", "recorder", "sim", "teleop", "trainer"]
    assert not any(map(is_running, nodes.values()))
    assert sorted(p.name for p in Path("demos/corn").glob("0*")) == [
        "000.mcap",
        "001.discarded",
        "001.mcap",
    ]


def test_a_stalled_policy_holds_the_arm_and_a_dead_one_stops_the_graph(up, probe, trained):
    graph = up("deploy", f"policy:={trained}", "wait:=true")
    start = probe.position()

    def has_moved():
        probe.run_policy()
        return np.linalg.norm(probe.position() - start) > 0.02

    wait_until(has_moved, "motion")
    nodes = graph.processes()
    os.kill(nodes["policy"], signal.SIGSTOP)
    wait_until(lambda: probe.arm["mode"] == "holding", "the hold")
    assert probe.stays()
    os.kill(nodes["policy"], signal.SIGKILL)
    assert graph.finish() == 1
    assert "The policy node was killed by SIGKILL" in graph.output
    assert not any(map(is_running, nodes.values()))


def test_no_policy_starts_while_there_is_a_second(up, probe, trained):
    rival = probe.node.create_publisher(MultiDOFJointTrajectory, "policy/chunk", 10)
    up("deploy", f"policy:={trained}", "wait:=true")
    wait_until(lambda: probe.status("policy/status")["state"] == "idle", "the policy")
    assert "Another policy node" in probe.call("policy/start", succeeds=False)
    assert probe.stays()
    probe.node.destroy_publisher(rival)
    assert probe.stays()
    probe.call_when_ready("policy/start")  # once it has heard that the other has gone


def test_training_is_cancelled_and_resumed_by_its_services(up, probe, sim_data, tiny):
    shutil.copytree(sim_data / "demos", "demos/corn")
    Path("long.yaml").write_text(f"extends: {tiny}\npolicy: {{training: {{steps: 1e6}}}}")
    words = "train", "preset:=long.yaml", "rule:=none", "name:=long"
    graph = up(*words, "wait:=true")
    assert probe.status("trainer/status")["state"] == "idle"
    probe.call("trainer/start")
    assert "running" in probe.call("trainer/start", succeeds=False)
    training = re.compile("Training the policy: .* left").match  # Importing shows progress too.
    wait_until(lambda: training(probe.status("trainer/status")["message"]), "a training step")
    probe.call("trainer/cancel")
    assert graph.finish() == 0

    graph = up(*words)
    wait_until(lambda: "resuming at step" in graph.output, "training to resume")
    nodes = graph.processes()
    graph.process.kill()  # Even so, nothing is left behind.
    assert sorted(nodes) == ["job", "trainer"]
    wait_until(lambda: not any(map(is_running, nodes.values())), "the nodes to end")


def test_a_failed_training_fails_the_train_graph(up):
    graph = up("train")
    assert graph.finish() == 1
    assert "There are no demos" in graph.output
