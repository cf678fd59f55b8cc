"""`iwr driver`, `park`, `recover` and `doctor`, against stand-ins. No real arm has run these."""

import json
import os
from pathlib import Path

import pytest
import rclpy
import yaml
from numpy.testing import assert_allclose
from sensor_msgs.msg import CameraInfo

from iwr.commands.hardware import lone_node, process_using, wait_until_asleep
from iwr.drivers.interbotix import InterbotixMotors, import_toolbox
from iwr.drivers.joint_states import Readings
from iwr.drivers.motors import claim_the_motors, holder_of_the_motors
from iwr_core import IwrError
from iwr_core.robot.health import Joints
from iwr_core.robot.rig import Rig
from ros.drivers.bus import OVERHEATING, SLEEP
from ros.drivers.conftest import RIG, STANDIN
from ros.drivers.driver import StandIn
from support import fake_program, run_iwr, wait_until


def test_park_works_with_no_graph_and_no_rig_file(driver, command):
    Path("rig.yaml").unlink()
    result = command("park")
    assert result.returncode == 0, result.stderr
    assert_allclose(driver.goal, SLEEP, atol=1e-6)


def test_park_never_takes_a_simulated_arm_for_the_real_one(toolbox, up, probe):
    up("setup", "sim:=true")
    probe.position()
    assert holder_of_the_motors() == "simulator"
    assert "real arm is not parked" in run_iwr("park", fails=True).err
    assert "a simulated one" in run_iwr("recover", fails=True).err
    assert wait_until(lambda: probe.arm, "its status")["interruptions"] == "0"


def test_an_arm_that_stops_short_is_not_called_parked(driver):
    with lone_node("test") as node, pytest.raises(IwrError, match="stopped short"):
        wait_until_asleep(node, Rig(name="bench"))


def test_the_gripper_is_written_at_50_hz_at_most(driver, monkeypatch):
    monkeypatch.syspath_prepend(STANDIN)
    rig, heard, written = Rig(name="fast", control_hz=200), [], []
    with lone_node("test") as node:
        motors = InterbotixMotors(node, rig, lambda joints, _: heard.append(joints))
        wait_until(lambda: rclpy.spin_once(node, timeout_sec=0.1) or heard, "the joints")
        core = import_toolbox()[0]
        monkeypatch.setattr(core, "robot_write_joint_command", lambda *c: written.append(c[2]))
        monkeypatch.setattr(Readings, "is_silent", False)
        for tick in range(200):  # One second, in which each tick asks for another PWM.
            motors.send(Joints(heard[0].angles, 0.035 - tick * 1e-5), tick / 200)
    assert len(set(written)) == len(written) == 50


def test_recovery_asks_first_and_restores_the_profile_before_the_torque(driver, command):
    assert "No motor has shut off" in command("recover").stdout
    driver.shut_off("shoulder_shadow", OVERHEATING)
    assert "run `iwr recover`" in command("park").stderr
    refused = command("recover", typed="\n")
    assert "shoulder_shadow motor has shut off" in refused.stdout
    assert (refused.returncode, driver.calls) == (1, [])

    driver.still_hot = {"shoulder_shadow"}
    assert "Keep hold of the arm" in command("recover", typed="yes\n").stderr
    assert {name for name, _ in driver.calls} == {"reboot_motors"}  # One motor never lifts alone.

    driver.still_hot, driver.calls, driver.lost_writes = set(), [], ["shoulder"]
    assert command("recover", typed="yes\n").returncode == 0
    assert [(name.split("_")[0], fields["name"]) for name, fields in driver.calls] == [
        ("reboot", "shoulder"),
        ("reboot", "shoulder_shadow"),
        *[("set", "arm")] * 3,  # The first was lost.
        ("torque", "shoulder"),
    ]
    shadow = driver.registers["shoulder_shadow"]
    assert (shadow["Torque_Enable"], shadow["Profile_Velocity"]) == (1, 250)

    driver.cut_power()
    assert "power and USB cable" in command("recover", typed="yes\n").stderr


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"joint_names": ["waist", "shoulder", "elbow", "wrist_angle", "wrist_rotate"]},
            "is no wx250s",
        ),
        ({"joint_upper_limits": [3.14, 1.256, 1.606, 3.14, 2.234, 3.14]}, "another model"),
        ({"joint_lower_limits": [], "joint_upper_limits": []}, "no robot_description"),
        ({"profile_type": "velocity"}, "not position, time, pwm"),
        ({}, "iwr driver --load-configs"),
    ],
)
def test_another_model_or_mode_is_refused_before_any_command(driver, command, change, message):
    driver.info |= change
    driver.registers["shoulder_shadow"]["Secondary_ID"] = 255
    result = command("park")
    assert (result.returncode, driver.commands, driver.calls) == (1, [], [])
    assert message in result.stderr


def test_a_missing_toolbox_or_driver_gets_its_fix(toolbox, command, monkeypatch):
    refusal = command("park").stderr
    assert "Start the driver with `iwr driver`" in refusal
    assert f"ROS_DOMAIN_ID={os.environ['ROS_DOMAIN_ID']}" in refusal
    Path("broken/interbotix_xs_modules").mkdir(parents=True)
    Path("broken/interbotix_xs_modules/__init__.py").write_text("import not_installed")
    monkeypatch.setenv("PYTHONPATH", str(Path("broken").resolve()), prepend=os.pathsep)
    assert "interbotix_ws/install/setup.bash" in command("up", "collect").stderr
    Path("broken/interbotix_xs_modules/__init__.py").write_text("import numpy; numpy.float")
    assert "pip install -U transforms3d" in command("up", "collect").stderr


def test_the_driver_starts_only_on_a_yes_and_never_twice(toolbox, start, command, monkeypatch):
    fake_program(monkeypatch, "ros2", 'echo "ros2 $@"')
    monkeypatch.setenv("TMPDIR", str(Path.cwd()))
    Path("rig.yaml").write_text(RIG + "profile_s: 0.1\n")
    refused = command("driver", "--load-configs", typed="no\n")
    assert (refused.returncode, "ros2 launch" in refused.stdout) == (1, False)
    words = command("driver", typed="yes\n").stdout.splitlines()[-1].split()
    assert words[1:4] == ["launch", "interbotix_xsarm_control", "xsarm_control.launch.py"]
    arguments = dict(word.split(":=") for word in words[4:])
    assert (arguments["robot_model"], arguments["load_configs"]) == ("wx250s", "false")
    arm = yaml.safe_load(Path(arguments["mode_configs"]).read_text())["groups"]["arm"]
    assert (arm["profile_velocity"], arm["profile_acceleration"]) == (100, 40)
    start(StandIn)
    assert "running as wx250s already" in command("driver", typed="yes\n").stderr


def test_a_driver_that_cannot_be_heard_is_found_by_its_port():
    Path("ttyDXL").symlink_to("ttyUSB0")
    with Path("ttyUSB0").open("w"):
        assert process_using(Path("ttyDXL")) == os.getpid()
    assert process_using(Path("ttyDXL")) is None


def test_the_doctor_passes_a_sound_lab_and_names_each_fix(
    driver, camera, probe, command, monkeypatch
):
    def verdicts():
        result = command("doctor", "--json")
        return result.returncode, {
            f["check"]: (f["verdict"], f["text"]) for f in json.loads(result.stdout)
        }

    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    fake_program(monkeypatch, "adb", "echo 'error: device unauthorized.' >&2; exit 1")
    code, found = verdicts()
    assert (code, [found[check][0] for check in ("ROS", "driver", "OpenGL")]) == (0, ["ok"] * 3)
    assert "gives 640 x 480 at" in found["camera"][1]  # Its rate depends on how busy we are.
    assert ("accept the prompt" in found["headset"][1], found["GPU"][0]) == (True, "note")

    probe.node.create_publisher(CameraInfo, "/usb_cam/camera_info", 1)
    Path("rig.yaml").write_text("cameras: [{topic: /usb_cam/camera_info}]")
    driver.shut_off("waist")
    monkeypatch.setenv("ROS_DISTRO", "noetic")
    monkeypatch.setenv("MUJOCO_GL", "none such")
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "99")
    fake_program(monkeypatch, "nvidia-smi", "echo 'Driver/library version mismatch'; exit 18")
    with claim_the_motors("simulator"):  # A simulated graph hides nothing of the real arm's.
        code, found = verdicts()
    assert code == 1
    for check, fix in {
        "environment": "only ROS 2",
        "driver": "iwr recover",
        "camera": "carries sensor_msgs/msg/CameraInfo",
        "GPU": "Restart the machine",
        "OpenGL": "libegl1",
    }.items():
        assert fix in found[check][1]
    assert {found[check][0] for check in ("driver", "camera", "GPU")} == {"problem"}
