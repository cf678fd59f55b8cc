"""Looking after the real arm outside a graph: starting its driver, parking it, and recovery."""

import contextlib
import os
import shutil
import sys
import time
from collections.abc import Iterator

import rclpy
from rclpy.node import Node

from iwr.call import call
from iwr.graphs import this_machine_only
from iwr.interbotix import MODEL, Driver, describe_faults, first_joint_state, import_toolbox
from iwr.motors import claim_the_motors
from iwr.settings import Settings
from iwr.up import up
from iwr_core.common.config import SHIPPED
from iwr_core.common.errors import IwrError, require
from iwr_core.common.workspace import Workspace

_DOUBLED = ("shoulder", "elbow")  # Each has a second, "shadow" motor.
_REBOOT_S = 1.5


def driver_name(workspace: Workspace) -> str:
    return Settings(workspace=str(workspace.root), graph="park").saved_rig().driver


@contextlib.contextmanager
def lone_node(name: str) -> Iterator[Node]:
    os.environ.update(this_machine_only())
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


def start_driver(workspace: Workspace) -> None:
    """Becomes the vendor's launch. It is a step of its own because starting it cuts all torque."""
    import_toolbox()
    require(shutil.which("ros2"), "There is no `ros2` command. Source your ROS install first.")
    name = driver_name(workspace)
    with lone_node("driver") as node:
        running = first_joint_state(node, name, patience_s=2.0) is not None
    require(not running, f"A driver is running as {name} already. Leave it: graphs attach to it.")
    _confirm(
        "Starting the driver cuts the torque of every motor, and a raised arm will fall.\n"
        "Is the arm folded in its sleep pose, or is someone holding it?"
    )
    print("Leave this running. Before you end it or switch off, run: iwr park", flush=True)
    arguments = {
        "robot_model": MODEL,
        "robot_name": name,
        "use_rviz": "false",
        "mode_configs": SHIPPED / "driver/modes.yaml",
    }
    launch = ["ros2", "launch", "interbotix_xsarm_control", "xsarm_control.launch.py"]
    os.execvp("ros2", [*launch, *(f"{key}:={value}" for key, value in arguments.items())])


def park(workspace: Workspace) -> None:
    """Through the graph that has the arm, or else through one of its own."""
    try:
        claim_the_motors().close()
    except IwrError:
        print(call("arm/park", patience_s=20.0))
    else:
        up("park", [f"workspace:={workspace.root}"])


def recover(workspace: Workspace) -> None:
    with claim_the_motors(), lone_node("recover") as node:
        driver = Driver(node, driver_name(workspace))
        if not (faults := driver.faults()):
            print("No motor has shut off.")
            return
        _confirm(
            f"On this arm, {describe_faults(faults)}.\n"
            "Clear whatever blocked it, and let a hot motor cool. A motor has no torque while it "
            "reboots.\nIs someone holding the arm, and whatever is in its gripper?"
        )
        for motor in faults:
            for name in (motor, f"{motor}_shadow") if motor in _DOUBLED else (motor,):
                request = driver.srv.Reboot.Request(cmd_type="single", name=name, enable=False)
                driver.ask(driver.core.srv_reboot, request)
        time.sleep(_REBOOT_S)
        driver.set_profile()  # Before the torque is back, as a rebooted motor moves at full speed.
        for motor in faults:
            request = driver.srv.TorqueEnable.Request(cmd_type="single", name=motor, enable=True)
            driver.ask(driver.core.srv_torque, request)
        left = driver.faults()
        require(
            not left, f"Still, {describe_faults(left)}. Hold the arm, and switch it off and on."
        )
        print("The motors have torque again, and you can let go.")
