import json
import re
import shutil
from pathlib import Path

from sensor_msgs.msg import Joy

from iwr_core import open_dataset
from iwr_core.data.recording.bag import read_about
from support import LIGHT_RIG, fake_program, run_iwr, wait_until, write_sim_rig


def test_a_take_over_is_kept_as_a_correction_and_used_only_on_request(
    up, probe, trained, sim_data, tiny
):
    """The policy's node is started apart from the rest, as on a second machine."""
    choices = "mode:=overlapped", "executed_steps:=2", "step_s:=0.3"
    parts = up("deploy", "part:=arm"), up("deploy", "part:=policy", f"policy:={trained}", *choices)
    wait_until(lambda: probe.status("policy/status")["state"] == "idle", "the policy")
    wait_until(lambda: probe.status("recorder/status")["connected"], "the recorder")
    assert ("policy" in parts[0].processes(), list(parts[1].processes())) == (False, ["policy"])
    assert probe.stays()

    def take_over(*offsets):
        probe.run_policy()
        wait_until(lambda: not probe.status("recorder/status")["correcting"], "the recorder")
        assert "no correction" in probe.call("recorder/keep", succeeds=False)
        at = probe.position()
        for offset in offsets:
            probe.drive([at[0], at[1] + offset, at[2]])
        wait_until(lambda: probe.status("recorder/status")["correcting"], "the take-over")

    take_over(0.01, 0.04, 0.0, 0.04, 0.0, 0.04)
    probe.call("recorder/keep")
    wait_until(lambda: probe.arm["mode"] == "holding", "the hold")
    assert probe.stays()  # Only a person starts the policy again.
    status = probe.status("policy/status")
    assert (status["ended_by"], status["ended_by_code"]) == ("a take-over", "take_over")
    execution = {"mode": "overlapped", "executed_steps": 2, "step_s": 0.3}
    corrections = Path("demos/corn/corrections")
    assert read_about(corrections / "000.mcap")["rollout"] == {
        "run": "first",
        "execution": execution,
    }

    take_over(0.01)  # Nobody keeps this one before the policy runs again, nor the next at all.
    probe.run_policy()
    wait_until(lambda: "001.mcap is discarded until" in parts[0].output, "the warning")
    probe.call("policy/stop")
    wait_until(Path("rollouts/corn/000.mcap").is_file, "the plain rollout's recording")
    take_over(-0.01)
    parts[0].process.terminate()
    assert parts[0].finish() == 0
    assert [path.name for path in sorted(corrections.glob("*.discarded"))] == [
        "001.discarded",
        "002.discarded",
    ]
    assert len(list(corrections.glob("*.mcap"))) == 3

    data = "--task", "corn", "--demos", shutil.copytree(sim_data / "demos", "d"), "--rule", "none"
    run_iwr("retrieve", *data, "--preset", tiny, "--name", "without")
    run_iwr("teach", *data, "--init", trained, "--corrections", "--name", "with")
    without, tuned = (run["demos"] for run in json.loads(run_iwr("runs", "--json").out))
    assert (len(without), tuned[3:]) == (3, ["corrections/000.mcap"])


def test_a_second_camera_is_recorded_and_reaches_the_policy(up, sim_data, tiny):
    cameras = "cameras: [{width_px: 96, height_px: 72, rate_hz: 10}, {name: wrist}]"
    write_sim_rig(LIGHT_RIG + cameras)
    Path("tasks").mkdir()
    Path("tasks/corn.yaml").write_text("extends: corn\nstep_limit: 4")
    assert up("collect", "fast:=true", "demos:=1").finish() == 0
    (demo,) = open_dataset("demos/corn")
    assert abs(demo.image(0).astype(int) - demo.image(0, "wrist")).mean() > 10
    data = "--task", "corn", "--prior", sim_data / "prior", "--preset", tiny
    assert (
        "prior has no camera 'wrist'" in run_iwr("teach", *data, "--cameras", "main", "wrist").err
    )
    graph = up("evaluate", "fast:=true", "trials:=1")
    assert graph.finish() == 0
    assert "ended by the step limit" in graph.output
    Path("rigs/sim.yaml").unlink()
    assert "needs the camera wrist" in run_iwr("eval", fails=True).err


def test_training_outlives_the_graph_that_collects(up, probe, sim_data, tiny, light_rig):
    shutil.copytree(sim_data / "demos", "demos/corn")
    Path("long.yaml").write_text(f"extends: {tiny}\npolicy: {{training: {{steps: 20000}}}}")
    graph = up("collect", "preset:=long.yaml", "rule:=none")
    probe.call("trainer/start")
    wait_until(lambda: probe.status("trainer/status")["fraction"] is not None, "progress")
    graph.process.terminate()
    assert graph.finish() == 0
    assert "Training goes on" in graph.output
    graph = up("train")
    wait_until(lambda: "Following" in graph.output, "the next graph")
    graph.process.terminate()
    assert graph.finish() == 0
    assert len(list(Path("runs").glob("*/resume.safetensors"))) == 1


def test_oculus_readers_log_drives_the_arm_and_its_silence_lets_go(up, probe, monkeypatch):
    """Every 20 ms the app says where the hand is, as a file that the test rewrites has it."""

    def hand(z, buttons):
        Path("next").write_text(
            f"I wE9ryARX: r:1 0 0 0 0 1 0 0 0 0 1 {z} 0 0 0 1 &R,{buttons}rightJS 0 0,rightTrig 0"
        )
        Path("next").replace("line")

    hand(0, "")
    script = 'case "$2 $3 $4" in "logcat -v epoch") while sleep 0.02; do '
    script += 'echo "$(date +%s.%3N) 1 1 $(cat line)"; done;; *) echo com.rail.oculus.teleop;; esac'
    fake_program(monkeypatch, "adb", script)
    graph = up("collect", "input:=oculus", "forward:=180")
    probe.listen(Joy, "teleop/buttons")

    def heard_gripping():
        return bool(wait_until(lambda: probe.newest.get("teleop/buttons"), "the app").buttons[0])

    def has_let_go():
        return probe.status("teleop/status")["hold"]

    def grips_and_moves():
        """A grip that comes too early, or that a stall cuts, counts only when it is made anew."""
        hand(0, "")
        wait_until(lambda: not (heard_gripping() or has_let_go()), "the release")
        wait_until(lambda: probe.arm.get("mode") == "holding", "the hold")
        assert probe.stays(seconds=0.1)
        start = probe.position()
        hand(0, "RG,")
        wait_until(lambda: probe.arm["mode"] == "teleop" or has_let_go(), "the grip")
        assert probe.stays(seconds=0.3)
        hand(0.02, "RG,")  # This headset faces the robot, so its backward is the robot's forward.
        wait_until(lambda: has_let_go() or abs(probe.position()[0] - start[0] - 0.02) < 1e-6, "it")
        return not has_let_go()

    wait_until(grips_and_moves, "the move")
    Path("line").write_text("")
    wait_until(lambda: probe.arm["mode"] == "holding", "the hold")
    assert probe.stays(seconds=0.3)
    hand(0.04, "RG,")
    assert re.fullmatch(
        r"The arm holds: .+\. Let go, and grip again\.", wait_until(has_let_go, "why")
    )
    assert probe.stays()

    start = probe.position()
    assert probe.stays(lambda: probe.send(start + 0.01, copies=256), seconds=0.1)
    wait_until(
        lambda: probe.send(start, copies=256) or "come too fast" in graph.output, "the limit"
    )

    probe.start_recording()
    for offset in (0.01, -0.01, 0.01):
        probe.drive(start + offset)
    assert probe.stays(seconds=0.2)
    probe.call("sim/reset")
    wait_until(lambda: "scene was reset" in probe.status("recorder/status")["problem"], "the end")
    assert Path("demos/corn/000.discarded").is_file()
