"""The ViperX and the WidowX AI, through their drivers' stand-ins. No real arm has run this."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from iwr_core.robot.arms import ARMS
from iwr_core.robot.rig import load_rig
from ros.drivers.driver import StandIn
from ros.drivers.test_graphs import squeeze
from support import wait_until

pytestmark = pytest.mark.usefixtures("toolbox")

# The stand-ins stall now and then, and homing at its usual speed would take long.
LIMITS = "limits: {silence_s: 1, strain_s: 1, homing_speed_rad_s: 1.5}\n"


@pytest.fixture
def controllers(start):
    pytest.importorskip("test_msgs", reason="See .ci/run.")
    from ros.drivers.controllers import Controllers

    Path("rig.yaml").write_text(f"arm: wxai\n{LIMITS}")
    return start(Controllers)


@pytest.fixture
def arm_node():
    """It is started alone, as `ros2 run iwr arm` would."""
    nodes = []
    yield lambda: nodes.append(subprocess.Popen([sys.executable, "-m", "iwr.nodes.arm"]))
    for node in nodes:
        node.terminate()
        assert node.wait() == 0


def home_and_drive(probe, driver, arm):
    probe.position()
    assert probe.stays()
    probe.call("arm/home")
    wait_until(lambda: probe.arm.get("interrupted_by_code") == "homing", "homing")
    wait_until(lambda: probe.arm["mode"] == "holding", "the start pose")
    probe.drive([0.36, 0.05, 0.12])

    def off_m():
        return np.linalg.norm(ARMS[arm].forward(driver.angles).position - [0.36, 0.05, 0.12])

    wait_until(lambda: off_m() < 0.001, "the motors")


def test_a_viperx_is_checked_woken_driven_and_parked(start, arm_node, probe, command):
    Path("rig.yaml").write_text("driver: vx300s")  # The default arm, on a ViperX's driver.
    driver = start(StandIn, ARMS["vx300s"].sleep_rad, "vx300s")
    assert "its joint limits are not a wx250s's" in command("park").stderr
    Path("rig.yaml").write_text(f"arm: vx300s\n{LIMITS}")
    assert driver.commands == []
    arm_node()
    home_and_drive(probe, driver, "vx300s")
    squeeze(probe, lambda: driver.finger_m == driver.object_m)
    wait_until(lambda: probe.arm["mode"] == "holding", "the grip's end")
    assert "The arm is asleep" in command("park").stdout
    assert_allclose(driver.angles, [0, -1.85, 1.55, 0, 0.8, 0], atol=0.02)


def test_a_ros2_control_arm_is_driven_until_a_joint_strains_or_a_controller_goes(
    controllers, arm_node, probe
):
    arm_node()
    probe.position()
    assert probe.stays()
    assert controllers.received == 0
    home_and_drive(probe, controllers, "wxai")
    squeeze(probe, lambda: controllers.finger_m < 0.001)
    # Its gripper's loop has a gain of 20 a second, and faults above 0.25 m/s.
    assert 20 * np.abs(np.diff([0.04, *controllers.finger_goals_m])).max() < 0.1
    # While it woke, the shoulder only rose. A command from the lagging joint would have dipped.
    shoulder = np.array(controllers.commands)[:, 1]
    assert np.diff(shoulder[: np.argmax(shoulder > 1)]).min() >= 0

    controllers.efforts[1] = 25
    wait_until(lambda: probe.arm["reason_code"] == "overtorque", "the stop")
    assert probe.arm["reason"] == "the joint_1 joint pushes with 25.0 N m"
    controllers.efforts[1] = 0
    probe.call("arm/resume")

    controllers.states["arm_controller"] = "inactive"
    wait_until(lambda: probe.arm["reason_code"] == "controller_fault", "the stop")
    assert "the controller arm_controller is inactive" in probe.arm["reason"]
    controllers.states["arm_controller"] = "active"
    assert "stays stopped" in probe.call("arm/resume", succeeds=False)


def test_a_fault_of_the_hardware_stops_the_arm_for_good_though_its_controllers_stay_active(
    controllers, arm_node, probe
):
    arm_node()
    probe.position()
    controllers.hardware = "unconfigured"
    wait_until(lambda: probe.arm.get("reason_code") == "hardware_fault", "the stop")
    assert "the hardware trossen_arm is unconfigured" in probe.arm["reason"]
    controllers.hardware = "active"
    assert "stays stopped" in probe.call("arm/resume", succeeds=False)


def test_a_continuous_joint_goes_past_half_a_turn_though_its_driver_wraps_it(
    case, start, arm_node, probe
):
    pytest.importorskip("test_msgs", reason="See .ci/run.")
    from ros.drivers.controllers import FINGER, Controllers

    files = {path.name: path.read_text() for path in case("urdf-continuous-joint").glob("rigs/*")}
    Path("arm.urdf").write_text(files["arm.urdf"].replace("finger_joint", FINGER))
    rig = files["sim.yaml"].replace("finger_joint", FINGER).replace("extends: sim\n", LIMITS)
    Path("rig.yaml").write_text(rig)
    model = load_rig("rig.yaml").model
    controllers = start(Controllers, list(model.joint_names), model.home_rad)
    controllers.wraps = True
    arm_node()
    x_m, _, z_m = probe.position()
    for y_m in (0.05, -0.05):
        probe.drive([x_m, y_m, z_m])
    assert probe.stays()
    third = np.array(controllers.commands)[:, 2]
    assert np.pi - 0.3 < third.min() < np.pi - 0.01 < np.pi + 0.01 < third.max()
    assert probe.arm["mode"] != "stopped"


def test_a_wrong_description_or_an_inactive_controller_is_refused_before_any_command(
    controllers, command
):
    assert "with arm_controller and gripper_controller active" in command("doctor").stdout
    controllers.hardware = "inactive"
    assert "the hardware trossen_arm is inactive" in command("park").stderr
    controllers.finger_commands = "effort"
    assert "gripper_controller commands an effort" in command("park").stderr
    controllers.states["gripper_controller"] = "inactive"
    assert "The controller gripper_controller is inactive" in command("park").stderr
    Path("rig.yaml").write_text("arm: vx300s\ndriver: ros2_control")
    assert "The description of vx300s has the joints waist" in command("park").stderr
    assert controllers.received == 0
