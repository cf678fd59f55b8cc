"""Checks each thing that a lab needs, and says the fix for what is wrong."""

import contextlib
import functools
import importlib.metadata
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

from iwr import adb
from iwr.discovery import discovery_hint, use_rig_discovery
from iwr.settings import Settings
from iwr.up import require_ros
from iwr_core.common.errors import IwrError, explain, require
from iwr_core.common.workspace import Workspace
from iwr_core.data.recorder import MIN_FREE_BYTES
from iwr_core.robot.rig import Camera

if TYPE_CHECKING:
    from iwr_core.data.camera_feed import Feed

_CAMERA_PATIENCE_S = 8.0
_GL_PROBE = """
from iwr_core.common.errors import exit_code_of
def draw():
    from iwr_core.robot.rig import load_rig
    from iwr_core.sim.props import Scene
    from iwr_core.sim.world import World
    world = World(load_rig("sim"), Scene((), "", ""))
    world.frames(), world.close()
raise SystemExit(exit_code_of("", draw))
"""


class Finding(NamedTuple):
    check: str
    verdict: str  # "ok", "problem", or "note" for what this lab can do without
    text: str


class _Note(IwrError):
    """Worth knowing, though the lab can work."""


class _Problem(IwrError):
    """To be fixed, though the lab could have done without the thing."""


def examine(workspace: Workspace) -> list[Finding]:
    real = workspace.rig.is_file()
    settings = Settings(workspace=str(workspace.root), graph="park")
    cleanup = contextlib.ExitStack()

    @functools.cache
    def node() -> Any:
        """One for every check, since DDS is slow to notice a second from the same process."""
        from iwr.hardware import lone_node

        return cleanup.enter_context(lone_node("doctor"))

    checks: list[tuple[str, bool, Callable[[], str]]] = [
        ("ROS", True, _ros),
        ("environment", True, _environment),
        ("rig", real, lambda: _rig(settings)),
        ("driver", real, lambda: _driver(settings, node)),
        ("camera", real, lambda: _cameras(settings, node)),
        ("headset", False, _headset),
        ("GPU", False, _gpu),
        ("OpenGL", not real, _gl),
        ("disk", True, lambda: _disk(workspace)),
    ]
    findings = []
    for name, needed, check in checks:
        if name == "headset":  # A graph that starts now must not find our toolbox on the driver.
            cleanup.close()
        try:
            findings.append(Finding(name, "ok", check()))
        except (IwrError, OSError, ImportError) as error:
            text = str(error) if isinstance(error, ImportError) else explain(error)
            is_problem = isinstance(error, _Problem) or (needed and not isinstance(error, _Note))
            findings.append(Finding(name, "problem" if is_problem else "note", text))
    return findings


def _has_wheels() -> bool:
    return any(importlib.metadata.distributions(name="ros-rclpy"))


def _ros() -> str:
    require_ros()
    try:
        import rclpy.node  # noqa: F401
    except ImportError as error:
        raise IwrError(
            f"rclpy does not load ({str(error).splitlines()[0]}). "
            "With your ROS sourced, run `make install` again."
        ) from None
    distro = os.environ.get("ROS_DISTRO") or "Jazzy from pip, with no `ros2 launch`"
    use_rig_discovery()
    return f"{distro}. {discovery_hint()}"


def _environment() -> str:
    import numpy

    if distro := os.environ.get("ROS_DISTRO"):
        fix = "With your ROS sourced, delete .venv and run `make install`."
        require(distro != "noetic", "ROS 1 is sourced. Use a terminal with only ROS 2.")
        require(
            not _has_wheels(), f"ROS {distro} is sourced, and ROS's pip wheels are here too. {fix}"
        )
        require(
            distro not in ("humble", "jazzy") or numpy.__version__.startswith("1."),
            f"ROS {distro} needs NumPy 1, and this is {numpy.__version__}. {fix}",
        )
        require(
            not os.environ.get("CONDA_PREFIX"), "Conda is active beside ROS. Run: conda deactivate"
        )
    return f"Python {sys.version.split()[0]}, NumPy {numpy.__version__}"


def _rig(settings: Settings) -> str:
    require(
        settings.folder.rig.is_file(),
        f"There is no {settings.folder.rig}, so graphs use the simulator. "
        "For a real arm: iwr up setup",
    )
    return f"{settings.folder.rig} is sound, and names the rig {settings.saved_rig().name}"


def _driver(settings: Settings, node: Callable[[], Any]) -> str:
    from iwr.interbotix import MODEL, Driver, import_toolbox
    from iwr.motors import holder_of_the_motors

    import_toolbox()
    holder = holder_of_the_motors()
    if holder == "real":  # The toolbox would count as another program that commands the driver.
        raise _Note("Not checked, as a graph has the real arm. Its console shows the arm's health.")
    driver = Driver(node(), settings.saved_rig())
    if driver.is_simulated:
        raise _Note(f"This is the vendor's simulated {MODEL}, so no real motor was checked.")
    driver.require_no_faults()
    return f"a {MODEL} in the right modes, and all nine motors answer and have torque"


def _cameras(settings: Settings, node: Callable[[], Any]) -> str:
    from iwr_core.data.webcam import find_devices

    if not settings.folder.rig.is_file():
        require(
            devices := find_devices(),
            "No V4L2 colour camera is plugged in. Another driver's topic will do too.",
        )
        return ", ".join(devices)
    with contextlib.ExitStack() as stack:  # All at once, as they may share a USB bus.
        feeds = [
            stack.enter_context(contextlib.closing(_open(camera, node)))
            for camera in settings.saved_rig().cameras
        ]
        _watch(feeds, node)
    found = ", ".join(
        f"{feed.camera.name} on {feed.camera.topic or feed.camera.device} gives "
        f"{got.width_px} x {got.height_px} at {got.rate_hz} Hz"
        for feed in feeds
        if (got := feed.delivered)
    )
    for feed in feeds:
        require(not feed.wrong_size, f"The camera {feed.camera.name}: {feed.wrong_size}.")
    for feed in feeds:
        if feed.wrong_rate:
            raise _Note(f"{found}. The camera {feed.camera.name}: {feed.wrong_rate}.")
    return found


def _open(camera: Camera, node: Callable[[], Any]) -> "Feed":
    """As the camera node does, so every frame is decoded and checked."""
    from iwr_core.data.camera_feed import LONGEST_STALL_S, WebcamFeed

    require(
        camera.device or camera.topic,
        f"The camera {camera.name} has no device or topic. Give it one in the rig file.",
    )
    if camera.device:
        return WebcamFeed(camera, LONGEST_STALL_S, lambda *_: None)
    from iwr.camera_topic import TopicFeed

    return TopicFeed(node(), camera, LONGEST_STALL_S, lambda *_: None)


def _watch(feeds: "list[Feed]", node: Callable[[], Any]) -> None:
    """Until each has been measured. Raises for one that has not in time."""
    deadline_s = time.monotonic() + _CAMERA_PATIENCE_S
    while waiting := [feed for feed in feeds if not feed.delivered]:
        if time.monotonic() > deadline_s:
            fault = (
                waiting[0].fault(time.monotonic()) or "its frames keep stopping. Check its cable"
            )
            raise IwrError(f"The camera {waiting[0].camera.name}: {fault}.")
        for feed in feeds:
            feed.poll()
        if any(feed.camera.topic for feed in feeds):
            import rclpy

            rclpy.spin_once(node(), timeout_sec=0.05)
        else:
            time.sleep(0.05)


def _headset() -> str:
    try:
        return f"{adb.adb('shell', 'getprop', 'ro.product.model').strip()} on USB"
    except IwrError as error:
        raise IwrError(f"{error} (Wi-Fi and the keyboard work without it.)") from None


def _gpu() -> str:
    """A lab can do without a card, but one that is there must run a kernel."""
    from iwr_core.learning.device import describe_gpu, pick_device

    try:
        pick_device()
    except IwrError as error:
        raise _Problem(str(error)) from None
    return describe_gpu()


def _gl() -> str:
    """In another process, since a bad GL driver can take its process with it."""
    done = subprocess.run(
        [sys.executable, "-c", _GL_PROBE], capture_output=True, text=True, check=False
    )
    last = (done.stderr.strip().splitlines() or ["It crashed. Set MUJOCO_GL to osmesa."])[-1]
    require(done.returncode == 0, last.removeprefix(": "))
    return "the simulator can draw"


def _disk(workspace: Workspace) -> str:
    folder = next(
        path
        for path in (workspace.root.resolve(), *workspace.root.resolve().parents)
        if path.exists()
    )
    require(os.access(folder, os.W_OK), f"{folder} cannot be written. Choose another --workspace.")
    free = shutil.disk_usage(folder).free
    require(
        free >= 4 * MIN_FREE_BYTES, f"Only {free / 1e9:.1f} GB are free in {folder}. Free some."
    )
    return f"{free / 1e9:.0f} GB free in {folder}"
