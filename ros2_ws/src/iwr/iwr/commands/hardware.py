"""The commands for a real arm outside a graph: `iwr driver`, `iwr park` and `iwr recover`."""

import contextlib
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import rclpy
import yaml
from rclpy.node import Node
from sensor_msgs.msg import JointState

from iwr.bringup.discovery import discovery_hint, use_rig_discovery
from iwr.bringup.settings import Settings
from iwr.commands.call import call
from iwr.commands.up import up
from iwr.drivers import servos
from iwr.drivers.interbotix import Driver, InterbotixMotors
from iwr.drivers.joint_states import PATIENCE_S, first_joint_state
from iwr.drivers.motors import claim_the_motors, holder_of_the_motors
from iwr.ros import messages
from iwr_core.common.config import SHIPPED
from iwr_core.common.errors import IwrError, require
from iwr_core.common.workspace import Workspace
from iwr_core.robot.rig import Rig
from iwr_core.robot.wire import namespace_of

PORT = Path("/dev/ttyDXL")
_STILL_RAD, _RESTED_S, _STUCK_S = 0.01, 1.0, 4.0


def real_rig(workspace: Workspace) -> Rig:
    return Settings(workspace=str(workspace.root), rig_optional=True).saved_rig()


@contextlib.contextmanager
def lone_node(name: str) -> Iterator[Node]:
    use_rig_discovery()
    rclpy.init(args=[])
    node = rclpy.create_node(f"iwr_{name}")
    try:
        yield node
    finally:
        node.destroy_node()
        rclpy.try_shutdown()


def _confirm(warning: str) -> None:
    print(f"{warning}\nType yes to go on: ", end="", flush=True)
    require(sys.stdin.readline().strip().lower() == "yes", "Not confirmed. Nothing was changed.")


def process_using(device: Path) -> int | None:
    """The id of a process that has `device` open, among those that we may inspect."""
    wanted = device.resolve()
    for process in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            for link in (process / "fd").iterdir():
                with contextlib.suppress(OSError):
                    if link.readlink() == wanted:
                        return int(process.name)
    return None


def _modes_file(rig: Rig) -> str:
    """Writes the servo modes with the rig's profile. The driver reads the file after exec."""
    modes = yaml.safe_load((SHIPPED / "driver/modes.yaml").read_text())
    for register, value in servos.profile_registers(rig.profile_s).items():
        modes["groups"]["arm"][register.lower()] = value
    with tempfile.NamedTemporaryFile(
        "w", prefix="iwr-modes-", suffix=".yaml", delete=False
    ) as file:
        yaml.safe_dump(modes, file)
    return file.name


def start_driver(workspace: Workspace, load_configs: bool = False) -> None:
    """Execs the vendor's launch file. No graph does this, since starting it cuts all torque."""
    InterbotixMotors.check(rig := real_rig(workspace))
    require(shutil.which("ros2"), "There is no `ros2` command. Source your ROS install first.")
    with lone_node("driver") as node:
        require(
            not first_joint_state(node, rig, PATIENCE_S / 2),
            f"A driver is running as {rig.driver_name} already. Leave it: graphs attach to it.",
        )
        require(
            not (process := process_using(PORT)),
            f"Process {process} has {PORT} open, and a second driver would drop the arm. If that "
            f"is a driver, it is not heard on {rig.joint_topic}. {discovery_hint()}",
        )
    _confirm(
        "Starting the driver cuts the torque of every motor, and a raised arm will fall.\n"
        "Is the arm folded in its sleep pose, or is someone holding it?"
    )
    print("Leave this running. Before you end it or switch off, run: iwr park", flush=True)
    arguments = {
        "robot_model": rig.arm,
        "robot_name": rig.driver_name,
        "use_rviz": "false",
        "mode_configs": _modes_file(rig),
        "load_configs": str(load_configs).lower(),  # The vendor's default wears the EEPROM.
    }
    launch = ["ros2", "launch", "interbotix_xsarm_control", "xsarm_control.launch.py"]
    os.execvp("ros2", [*launch, *(f"{key}:={value}" for key, value in arguments.items())])


def park(workspace: Workspace, prefix: str | None = None) -> None:
    """Parks the arm through the running graph, or starts a graph for it if there is none."""
    holder = holder_of_the_motors(namespace := namespace_of(prefix))
    require(
        holder != "simulator",
        "The real arm is not parked: a simulated graph is running on this ROS domain. "
        "End that graph, and run `iwr park` again.",
    )
    if holder != "real":
        up("park", [f"workspace:={workspace.root}", f"namespace:={prefix or ''}"])
        return
    with lone_node("park") as node:
        print(call("arm/park", patience_s=20.0, namespace=namespace), flush=True)
        wait_until_asleep(node, real_rig(workspace))
    print("The arm is asleep, with its torque on. It is safe to switch it off.")


def wait_until_asleep(node: Node, rig: Rig) -> None:
    """Waits for the driver itself to report the sleep pose, since the power is cut next."""
    not_parked = "Do not switch it off. Its console says why; then run `iwr park` again."
    readings: list[JointState] = []
    node.create_subscription(JointState, rig.joint_topic, readings.append, 1)
    still_at, still_since_s = np.full_like(rig.model.sleep_rad, np.inf), time.monotonic()
    heard_s = still_since_s
    while time.monotonic() - heard_s < PATIENCE_S:
        rclpy.spin_once(node, timeout_sec=0.1)
        joints = messages.joints_of(rig.model, readings.pop()) if readings else None
        if joints is None or not joints.is_plausible(rig.model):
            continue
        heard_s = time.monotonic()
        if np.abs(joints.angles - still_at).max() > _STILL_RAD:
            still_at, still_since_s = joints.angles, heard_s
        if rig.model.is_asleep(still_at) and heard_s - still_since_s > _RESTED_S:
            return
        require(
            heard_s - still_since_s < _STUCK_S,
            f"The arm has stopped short of its sleep pose. {not_parked}",
        )
    raise IwrError(f"{rig.joint_topic} does not say where the arm is. {not_parked}")


def recover(workspace: Workspace) -> None:
    with claim_the_motors("recover", real=real_rig(workspace)), lone_node("recover") as node:
        driver = Driver(node, real_rig(workspace))
        if not (faults := driver.faults()):
            print("The driver is simulated." if driver.is_simulated else "No motor has shut off.")
            return
        require(
            not servos.none_answers(faults),
            f"No motor answers, so none can be rebooted. To fix it, {servos.fix_for(faults)}.",
        )
        _confirm(
            f"On this arm, {servos.describe(faults)}.\n"
            "Clear whatever blocked it, and let a hot motor cool. A motor has no torque while it "
            "reboots.\nIs someone holding the arm, and whatever is in its gripper?"
        )
        joints = [j for j in servos.GROUP_ALL if j in faults or servos.SHADOWS.get(j) in faults]
        for joint in joints:
            for motor in filter(None, (joint, servos.SHADOWS.get(joint))):
                request = driver.srv.Reboot.Request(cmd_type="single", name=motor, enable=False)
                driver.ask(driver.core.srv_reboot, request)  # It answers once the motor is up.
        _require_none({m: why for m, why in driver.faults().items() if why == servos.SILENT})
        driver.set_profile()  # Before the torque is back, as a rebooted motor moves at full speed.
        for joint in joints:
            request = driver.srv.TorqueEnable.Request(cmd_type="single", name=joint, enable=True)
            driver.ask(driver.core.srv_torque, request)
        _require_none(driver.faults())
        print("The motors have torque again, and you can let go.")


def _require_none(faults: servos.Faults) -> None:
    require(
        not faults,
        f"Still, {servos.describe(faults)}. Keep hold of the arm, switch it off, check its cables, "
        "and start again from `iwr driver`.",
    )
