"""The real arm's graphs, against a stand-in for its driver. No real arm has run any of this."""

import itertools
import json
import os
import shutil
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
from policy.remote import faulty
from ros.drivers.bus import SLEEP, START, TICK_RAD
from ros.drivers.conftest import RIG
from ros.drivers.driver import StandIn
from ros.surface import check_surface
from support import IWR, as_if_real, run_iwr, wait_until

pytestmark = pytest.mark.usefixtures("camera")


def reason(probe):
    return probe.arm.get("reason", "")


def squeeze(probe, until):
    def done():
        probe.send(probe.position(), finger_m=0.010)
        time.sleep(0.03)
        return until()

    wait_until(done, "the gripper")


def test_a_sleeping_arm_waits_for_the_operator_records_a_demo_and_parks(
    toolbox, start, up, probe, command
):
    driver = start(StandIn, SLEEP)
    driver.lost_writes = ["elbow"]
    graph = up("collect", "task:=wipe_the_table")
    probe.position()
    assert probe.stays()
    assert (driver.commands, driver.pwm) == ([], 0)
    assert driver.of_joints("Profile_Velocity") == [250] * 6
    wait_until(lambda: probe.node.count_subscribers("/iwr/teleop/hand"), "teleop")
    wait_until(lambda: "teleop" in probe.node.get_node_names(), "its name")
    assert "teleop/start" not in str(
        probe.node.get_service_names_and_types_by_node("teleop", "/iwr")
    )

    probe.call("arm/home")
    wait_until(
        lambda: (
            np.abs(driver.angles - START).max() < TICK_RAD and probe.arm.get("mode") == "holding"
        ),
        "home",
    )
    check_surface(probe, "camera")
    probe.start_recording()
    for x in (0.36, 0.3) * 5:  # Long enough to leave steps, though a stall drops some.
        probe.drive([x, 0, 0.15])
    assert "it has no grasp" in probe.call("recorder/keep", succeeds=False)
    probe.call("recorder/keep")
    (demo,) = open_dataset("demos/wipe_the_table")
    assert (demo.instruction, demo.rig) == ("wipe the table", "bench")
    assert_allclose(demo.image(0).mean(axis=(0, 1)), [200, 0, 0], atol=4)

    wait_until(lambda: probe.arm.get("mode") == "holding", "the grip's end")
    delivered = wait_until(lambda: probe.status("camera/status")["delivered"]["main"], "its size")
    assert (delivered["width_px"], delivered["height_px"]) == (640, 480)
    assert "safe to switch it off" in command("park").stdout
    assert_allclose(driver.angles, SLEEP, atol=0.02)  # It said so only once that was true.
    graph.process.send_signal(signal.SIGINT)
    assert graph.finish() == 0
    assert np.abs(np.diff(driver.commands, axis=0)).max() <= 2.5 * 0.04
    assert {name for name, _ in driver.calls} == {"set_motor_registers"}  # Torque is never cut.


@pytest.mark.parametrize(
    ("object_m", "pwm"), [(0.0125, 0), (0.013, -250)], ids=["empty", "holding"]
)
def test_on_exit_the_gripper_is_switched_off_unless_it_holds_something(
    driver, up, probe, object_m, pwm
):
    driver.object_m = object_m
    Path("rig.yaml").write_text(f"{RIG}empty_opening: 0.1")
    graph = up("collect")
    squeeze(probe, lambda: driver.finger_m == object_m)
    assert probe.stays()
    assert driver.pwm < -200  # It goes on squeezing after the grip is let go.
    os.kill(graph.processes()["recorder"], signal.SIGKILL)
    assert graph.finish() == 1
    driver.drain()
    assert (driver.pwm, max(map(abs, driver.pwms))) == (pwm, 250)  # Even SIGKILL leaves no more.

    up("collect")  # The next graph leaves it as it is.
    probe.newest.clear()
    probe.position()
    assert probe.stays()
    assert driver.pwm == pwm


def test_each_fault_holds_the_arm_and_says_why(driver, up, probe, command):
    up("collect")
    probe.drive([0.32, 0, 0.15])

    def holds_because(words):
        wait_until(lambda: words in reason(probe), words)
        assert probe.stays(lambda: probe.send([0.34, 0, 0.15]))

    driver.silent = True
    holds_because("joint states have stopped")
    wait_until(lambda: driver.pwm == 0, "the gripper")
    driver.silent, driver.efforts[1] = False, 1900
    holds_because("the shoulder motor draws 1900 mA")
    driver.efforts[1] = 0
    driver.drain()
    probe.call("arm/resume")
    driver.lost_reads = ["elbow", "elbow", "shoulder_shadow"]
    wait_until(lambda: not driver.lost_reads, "the lost packets")
    probe.drive([0.31, 0, 0.15])

    driver.shut_off("gripper")  # No joint's tracking would show this one.
    holds_because("the gripper motor has shut off")
    assert "stays stopped" in probe.call("arm/resume", succeeds=False)
    assert "it is the real one" in command("recover").stderr
    parking = command("park")
    assert (parking.returncode, "safe" in parking.stdout) == (1, False)


@pytest.mark.parametrize("cause", ["driver was silent", "another program is commanding"])
def test_an_arm_that_something_else_has_moved_never_leaps_back(driver, up, probe, cause):
    up("collect")
    probe.drive([0.32, 0, 0.15])
    if cause == "driver was silent":  # as when it is restarted, and the arm is folded meanwhile
        driver.silent = True
        wait_until(lambda: "joint states" in reason(probe), "the hold")
    else:
        rival = probe.node.create_publisher(String, "/wx250s/commands/joint_group", 1)
        wait_until(lambda: cause in reason(probe), "the stop")
        probe.node.destroy_publisher(rival)
    driver.drain()
    driver.goal = np.array(SLEEP)
    wait_until(lambda: np.abs(driver.angles - SLEEP).max() < 0.01, "the arm to be folded")
    driver.silent = False
    wait_until(lambda: cause in reason(probe), "the stop")
    probe.call("arm/resume", succeeds=False)
    wait_until(lambda: probe.position()[0] < 0.2, "the target to give way")
    assert probe.stays(seconds=1)  # Twice as long as it takes to repeat a goal.
    assert_allclose(driver.goal, SLEEP)


def test_a_power_cut_stops_the_arm_and_a_killed_graph_does_not_keep_it_from_parking(
    driver, up, probe, command
):
    Path("rig.yaml").write_text(RIG + "profile_s: 0.1\n")
    graph = up("collect")
    probe.drive([0.31, 0, 0.15])
    assert driver.of_joints("Profile_Acceleration") == [40] * 6
    driver.powered = False
    wait_until(lambda: "no motor answers" in reason(probe), "the stop")
    assert probe.position("arm/state")[0] > 0.29  # The -pi of a failed read was never believed.
    os.kill(graph.processes()["arm"], signal.SIGKILL)  # DDS now lists its publishers for 20 s.
    assert graph.finish() == 1
    driver.powered, driver.goal = True, np.array(SLEEP)
    wait_until(lambda: np.abs(driver.angles - SLEEP).max() < 0.01, "the arm to be folded")
    parking = command("park")
    assert parking.returncode == 0, parking.stderr


def test_a_frozen_camera_is_named_and_ends_a_rollout(driver, camera, up, probe, trained):
    graph = up("deploy", f"policy:={as_if_real(trained, 'other')}", "speed:=0.5")
    wait_until(lambda: probe.status("policy/status")["state"] == "idle", "the policy")
    assert probe.stays()  # On a real arm nothing starts by itself.
    assert "another rig" in graph.output

    def ended_by_freezing():
        camera.frozen = False
        probe.run_policy()
        camera.frozen = True
        wait_until(lambda: probe.status("policy/status")["state"] == "idle", "the rollout's end")
        return "camera" in probe.status("policy/status")["ended_by"]

    wait_until(ended_by_freezing, "a rollout that no stall ends")
    wait_until(lambda: "frozen" in str(probe.status("camera/status")["faults"]), "the cause")
    assert probe.status("policy/status")["execution"]["step_s"] == 0.8
    camera.frozen = False
    wait_until(lambda: not probe.status("camera/status")["faults"]["main"], "the camera")
    assert probe.stays()


def test_a_real_trial_is_voided_by_a_rig_fault_and_failed_by_a_safety_stop(
    driver, camera, up, probe, trained
):
    up("evaluate", f"policy:={as_if_real(trained)}", "trials:=1", "name:=real")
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
                return False
            return probe.arm.get("mode") == "policy"

        wait_until(running, "a trial")
        return list(log().trials)[-1]

    wait_until(lambda: status()["phase"] == "home", "the evaluator")
    assert (probe.stays(), driver.commands) == (True, [])
    label, camera.frozen = start_a_trial(), True
    wait_until(lambda: log().trials[label].void, "the voiding")
    assert probe.stays()  # Not even to its start pose, unasked.
    camera.frozen = False

    def overload():
        driver.efforts[1] = 0
        driver.drain()
        probe.call("arm/resume")
        start_a_trial()
        driver.efforts[1] = 1900
        wait_until(lambda: "shoulder motor draws" in reason(probe), "the stop")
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
    assert wait_until(lambda: status().get("results"), "the report")[-1].startswith("Score: 0/1")
    assert Path("conditions/corn/01.jpg").is_file()
    assert "On the rig bench" in Path("evaluations/real/report.html").read_text()


@pytest.mark.parametrize(
    "argument", ["collect demos:=1", "collect fast:=true", "evaluate scorer:=simulator"]
)
def test_what_is_for_the_simulator_is_refused_on_a_real_arm(toolbox, argument):
    assert "sim:=true" in run_iwr("up", *argument.split(), fails=True).err


def test_an_outside_policy_must_look_right_on_a_demo_before_the_arm_moves(driver, up, palo):
    shutil.copy(faulty.__file__, "mine.py")
    Path("cm.py").write_text("import mine\nmine.STEP[:, :3] *= 100\nP = mine.Sound()")
    graph = up("deploy", "task:=drawer", "policy:=cm.py:P")
    assert (graph.finish(), "it is tried on a demo" in graph.output) == (1, True), graph.output
    shutil.copytree(palo, "demos/drawer")
    graph = up("deploy", "task:=drawer", "policy:=cm.py:P")
    assert (graph.finish(), "it moves 400.0 mm a step" in graph.output) == (1, True), graph.output
    assert driver.commands == []


def test_a_simulated_graph_never_moves_another_graphs_arm(driver, up, probe, command):
    """Neither by `iwr up`, which refuses, nor by nodes that were started some other way."""
    from iwr.bringup.graphs import make_graph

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
    before = probe.position()

    def refused():
        wave()
        return "a camera fell silent" in probe.status("teleop/status").get("hold", "")

    wait_until(refused, "the refusal")
    assert probe.stays(wave, seconds=2)
    assert (probe.position() == before).all()
    fault = wait_until(lambda: probe.status("camera/status")["faults"]["wrist"], "the cause")
    assert "/dev/video99 is not there" in fault
