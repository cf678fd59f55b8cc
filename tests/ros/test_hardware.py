"""The real arm's graphs, against a stand-in for its driver. No real arm has run any of this."""

import itertools
import json
import os
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sensor_msgs.msg import Joy
from std_msgs.msg import String

from iwr_core import open_dataset
from iwr_core.evaluation.log import TrialLog
from ros.driver import SLEEP, START, StandIn
from ros.surface import check_surface
from support import IWR, fake_program, run_iwr, wait_until

# The stand-in shares a process with the tests, so it stalls now and then, as no real driver does.
RIG = "name: bench\nlimits: {silence_s: 1}\ncameras: [{topic: /usb_cam/image_raw, rate_hz: 14}]\n"


@pytest.fixture
def toolbox(monkeypatch):
    paths = [str(Path(__file__).parents[1] / "standin"), os.environ.get("PYTHONPATH")]
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(filter(None, paths)))
    Path("rig.yaml").write_text(RIG)


@pytest.fixture
def driver(toolbox, probe):
    return StandIn(probe.node)


def command(*words, typed=""):
    return subprocess.run([*IWR, *words], input=typed, capture_output=True, text=True, timeout=120)


def squeeze(probe, until):
    def done():
        probe.send(probe.position(), finger_m=0.010)
        time.sleep(0.03)
        return until()

    wait_until(done, "the gripper")


def test_a_sleeping_arm_waits_for_the_operator_records_a_demo_and_parks(toolbox, up, probe):
    driver = StandIn(probe.node, SLEEP)
    graph = up("collect", "task:=wipe_the_table")
    probe.position()
    assert probe.stays()
    assert (driver.commands, driver.pwm) == ([], 0)
    assert driver.registers["Profile_Velocity"][:6] == [250] * 6
    wait_until(lambda: probe.node.count_subscribers("/iwr/teleop/hand"), "teleop")
    wait_until(lambda: "teleop" in probe.node.get_node_names(), "its name")
    assert "teleop/start" not in str(
        probe.node.get_service_names_and_types_by_node("teleop", "/iwr")
    )

    probe.call("arm/home")
    wait_until(
        lambda: np.abs(driver.angles - START).max() < 1e-3 and probe.arm["mode"] == "holding",
        "home",
    )
    check_surface(probe, "camera")
    probe.start_recording()
    for x in (0.33, 0.36, 0.33, 0.3, 0.33):
        probe.drive([x, 0, 0.15])
    probe.call("recorder/keep")
    (demo,) = open_dataset("demos/wipe_the_table")
    assert (demo.instruction, demo.rig) == ("wipe the table", "bench")
    assert_allclose(demo.image(0).mean(axis=(0, 1)), [200, 0, 0], atol=4)

    wait_until(lambda: probe.arm["mode"] == "holding", "the grip's end")
    assert "sleep pose" in command("park").stdout
    wait_until(lambda: np.abs(driver.angles - SLEEP).max() < 1e-3, "the sleep pose")
    graph.process.send_signal(signal.SIGINT)
    assert graph.finish() == 0
    assert np.abs(np.diff(driver.commands, axis=0)).max() <= 2.5 * 0.04
    assert {name for name, _ in driver.calls} == {"set_motor_registers"}  # Torque is never cut.


def test_park_works_with_no_graph_and_no_rig_file(driver):
    Path("rig.yaml").unlink()
    result = command("park")
    assert result.returncode == 0, result.stderr
    assert_allclose(driver.goal, SLEEP)


@pytest.mark.parametrize(
    ("object_m", "pwm"), [(0.0125, 0), (0.022, -350)], ids=["empty", "holding"]
)
def test_on_exit_the_gripper_is_switched_off_unless_it_holds_something(
    driver, up, probe, object_m, pwm
):
    driver.object_m = object_m
    graph = up("collect")
    squeeze(probe, lambda: driver.finger_m == object_m)
    assert probe.stays()
    assert driver.pwm < -200  # It goes on squeezing after the grip is let go.
    os.kill(graph.processes()["recorder"], signal.SIGKILL)
    assert graph.finish() == 1
    assert driver.pwm == pwm

    up("collect")  # The next graph leaves it as it is.
    probe.newest.clear()
    probe.position()
    assert probe.stays()
    assert driver.pwm == pwm


def test_each_fault_holds_the_arm_and_says_why(driver, up, probe):
    up("collect")
    probe.drive([0.32, 0, 0.15])

    def holds_because(words):
        wait_until(lambda: words in probe.arm["reason"], words)
        assert probe.stays(lambda: probe.send([0.34, 0, 0.15]))

    driver.silent = True
    holds_because("joint states have stopped")
    assert driver.pwm == 0
    driver.silent, driver.efforts[1] = False, 1900
    holds_because("the shoulder motor draws 1900 mA")
    driver.efforts[1] = 0
    probe.call("arm/resume")
    probe.drive([0.31, 0, 0.15])

    driver.registers["Hardware_Error_Status"][2] = 32
    holds_because("the elbow motor has shut off (overload)")
    assert "stays stopped" in probe.call("arm/resume", succeeds=False)
    assert "Another graph has an arm" in command("recover").stderr


@pytest.mark.parametrize("cause", ["driver was silent", "another program is commanding"])
def test_an_arm_that_something_else_has_moved_never_leaps_back(driver, up, probe, cause):
    up("collect")
    probe.drive([0.32, 0, 0.15])
    if cause == "driver was silent":  # as when it is restarted, and the arm is folded meanwhile
        driver.silent = True
        wait_until(lambda: "joint states" in probe.arm["reason"], "the hold")
    else:
        rival = probe.node.create_publisher(String, "/wx250s/commands/joint_group", 1)
        wait_until(lambda: cause in probe.arm["reason"], "the stop")
        probe.node.destroy_publisher(rival)
    time.sleep(0.3)
    driver.angles = driver.goal = np.array(SLEEP)
    time.sleep(0.1)
    driver.silent = False
    wait_until(lambda: cause in probe.arm["reason"], "the stop")
    probe.call("arm/resume", succeeds=False)
    time.sleep(1)
    assert_allclose(driver.goal, SLEEP)


def test_a_frozen_camera_is_named_and_ends_a_rollout(driver, up, probe, trained):
    graph = up("deploy", f"policy:={trained}", "speed:=0.5")
    wait_until(lambda: probe.status("policy/status")["state"] == "idle", "the policy")
    assert probe.stays()  # On a real arm nothing starts by itself.
    assert "another rig" in graph.output
    probe.call("policy/start")
    wait_until(lambda: probe.arm["mode"] == "policy", "the rollout")
    driver.frozen = True
    wait_until(lambda: probe.status("policy/status")["state"] == "idle", "the rollout's end")
    assert "camera" in probe.status("policy/status")["ended_by"]
    assert "frozen" in probe.status("camera/status")["faults"]["main"]
    assert probe.status("policy/status")["execution"]["step_s"] == 0.8
    driver.frozen = False
    wait_until(lambda: not probe.status("camera/status")["faults"]["main"], "the camera")
    assert probe.stays()


def test_a_real_trial_is_voided_by_a_rig_fault_and_failed_by_a_safety_stop(
    driver, up, probe, trained
):
    up("evaluate", f"policy:={trained}", "trials:=1", "name:=real")
    verdicts = probe.node.create_publisher(String, "evaluator/verdict", 10)

    def status():
        return probe.status("evaluator/status")

    def log():
        return TrialLog(Path("evaluations/real/trials.jsonl"))

    def start_a_trial():
        def running():
            if status()["phase"] in ("home", "photo", "ready"):
                wait_until(probe.call_without_waiting("evaluator/next").done, "an answer")
            time.sleep(0.2)
            return probe.arm["mode"] == "policy"

        wait_until(running, "a trial")
        return list(log().trials)[-1]

    wait_until(lambda: status()["phase"] == "home", "the evaluator")
    assert (probe.stays(), driver.commands) == (True, [])
    label, driver.frozen = start_a_trial(), True
    wait_until(lambda: log().trials[label].void, "the voiding")
    assert probe.stays()  # Not even to its start pose, unasked.
    driver.frozen = False

    def overload():
        driver.efforts[1] = 0
        probe.call("arm/resume")
        start_a_trial()
        driver.efforts[1] = 1900
        wait_until(lambda: status()["phase"] in ("scoring", "home"), "the trial's end")
        return status().get("label")

    label = wait_until(overload, "a trial that no stall voids")
    assert (label[:4], "shoulder motor draws" in status()["ended_by"]) == ("001-", True)
    wait_until(verdicts.get_subscription_count, "the evaluator")
    verdicts.publish(String(data=json.dumps({"label": label, "reached": 2})))
    wait_until(lambda: "so it failed" in status()["notice"], "the refusal")
    verdicts.publish(String(data=json.dumps({"label": label, "reached": 1})))
    wait_until(lambda: status()["phase"] == "finish", "the score")
    assert log().trials[label].verdict.failure == "safety stop"
    probe.call("evaluator/next")
    assert wait_until(lambda: status().get("results"), "the report")[0].startswith("Score: 0/1")
    assert Path("conditions/corn/01.jpg").is_file()
    assert "On the rig bench" in Path("evaluations/real/report.html").read_text()


def test_recovery_asks_first_and_restores_the_profile_before_the_torque(driver):
    assert "No motor has shut off" in command("recover").stdout
    driver.registers["Hardware_Error_Status"][1], driver.registers["Torque_Enable"][1] = 4, 0
    assert "Run: iwr recover" in command("up", "collect").stderr
    refused = command("recover", typed="\n")
    assert "shoulder motor has shut off (overheating)" in refused.stdout
    assert (refused.returncode, driver.calls) == (1, [])
    assert command("recover", typed="yes\n").returncode == 0
    assert [(name.split("_")[0], fields["name"]) for name, fields in driver.calls] == [
        ("reboot", "shoulder"),
        ("reboot", "shoulder_shadow"),
        ("set", "arm"),
        ("set", "arm"),
        ("torque", "shoulder"),
    ]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"joint_names": ["waist", "shoulder", "elbow", "wrist_angle", "wrist_rotate"]},
            "is no wx250s",
        ),
        ({"joint_upper_limits": [3.14, 1.256, 1.606, 3.14, 2.234, 3.14]}, "another model"),
        ({"profile_type": "velocity"}, "not position, time, pwm"),
    ],
)
def test_another_model_or_mode_is_refused_before_any_command(driver, change, message):
    driver.info |= change
    result = command("park")
    assert (result.returncode, driver.commands, driver.calls) == (1, [], [])
    assert message in result.stderr


def test_a_missing_toolbox_or_driver_gets_its_cure(toolbox, monkeypatch):
    assert "Start the driver with `iwr driver`" in command("park").stderr
    Path("broken/interbotix_xs_modules").mkdir(parents=True)
    Path("broken/interbotix_xs_modules/__init__.py").write_text("import not_installed")
    monkeypatch.setenv("PYTHONPATH", str(Path("broken").resolve()), prepend=os.pathsep)
    assert "interbotix_ws/install/setup.bash" in command("up", "collect").stderr


def test_the_driver_starts_only_on_a_yes_and_never_twice(toolbox, probe, monkeypatch):
    fake_program(monkeypatch, "ros2", 'echo "ros2 $@"')
    refused = command("driver", typed="no\n")
    assert (refused.returncode, "ros2 launch" in refused.stdout) == (1, False)
    words = command("driver", typed="yes\n").stdout.splitlines()[-1].split()
    assert words[1:5] == [
        "launch",
        "interbotix_xsarm_control",
        "xsarm_control.launch.py",
        "robot_model:=wx250s",
    ]
    assert "profile_velocity: 250" in Path(words[-1].removeprefix("mode_configs:=")).read_text()
    StandIn(probe.node)
    assert "running as wx250s already" in command("driver", typed="yes\n").stderr


@pytest.mark.parametrize(
    "argument", ["collect demos:=1", "collect fast:=true", "evaluate scorer:=simulator"]
)
def test_what_is_for_the_simulator_is_refused_on_a_real_arm(toolbox, argument):
    assert "sim:=true" in run_iwr("up", *argument.split(), fails=True).err


def test_a_simulated_graph_never_moves_another_graphs_arm(driver, up, probe):
    """Neither by `iwr up`, which refuses, nor by nodes that were started some other way."""
    from iwr.graphs import make_graph

    up("collect")
    probe.position()
    assert "Another graph has an arm" in command("up", "collect", "sim:=true", "demos:=1").stderr
    other = make_graph("collect", {"sim": "true", "demos": "1", "workspace": "other"})
    nodes = [subprocess.Popen(other.command(IWR[0], name)) for name in ("sim", "teleop")]
    try:
        probe.status("sim/progress")
        assert probe.stays(lambda: probe.send([0.33, 0, 0.15], frame=other.settings.frame_id), 4)
    finally:
        for node in nodes:
            node.terminate()
            node.wait()
    assert (driver.commands, probe.arm["interruptions"]) == ([], "0")


def test_the_doctor_passes_a_sound_lab_and_names_each_cure(driver, monkeypatch):
    def verdicts():
        result = command("doctor", "--json")
        return result.returncode, {
            f["check"]: (f["verdict"], f["text"]) for f in json.loads(result.stdout)
        }

    fake_program(monkeypatch, "adb", "echo 'error: device unauthorized.' >&2; exit 1")
    code, found = verdicts()
    assert (code, [found[check][0] for check in ("ROS", "driver", "camera", "OpenGL")]) == (
        0,
        ["ok"] * 4,
    )
    assert "accept the prompt" in found["headset"][1]
    Path("rig.yaml").write_text("cameras: [{device: /dev/video99}]")
    driver.registers["Torque_Enable"][0] = 0
    monkeypatch.setenv("ROS_DISTRO", "noetic")
    monkeypatch.setenv("MUJOCO_GL", "none such")
    code, found = verdicts()
    assert code == 1
    for check, cure in {
        "environment": "only ROS 2",
        "driver": "iwr recover",
        "camera": "Plug it in",
        "OpenGL": "libegl1",
    }.items():
        assert cure in found[check][1]


def test_a_hand_moves_nothing_while_any_camera_is_dead(driver, up, probe):
    Path("rig.yaml").write_text(RIG.replace("}]", "}, {name: wrist, device: /dev/video99}]"))
    up("collect")
    hands, ticks = probe.node.create_publisher(Joy, "teleop/hand", 10), itertools.count()

    def wave():
        tick = next(ticks) % 20  # It lets go and grips afresh, again and again.
        hands.publish(
            Joy(axes=[0.0, tick / 1000, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0], buttons=[int(tick > 2)])
        )

    wait_until(hands.get_subscription_count, "teleop")
    assert probe.stays(wave, seconds=3)
    assert "camera sends nothing" in probe.status("teleop/status")["notice"]
    assert "/dev/video99 is not there" in probe.status("camera/status")["faults"]["wrist"]
