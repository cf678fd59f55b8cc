"""Checks each thing that a lab needs, and names the fix for each problem."""

import contextlib
import functools
import importlib.metadata
import multiprocessing
import os
import shutil
import sys
import time
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy

from iwr.bringup.discovery import discovery_hint, use_rig_discovery
from iwr.bringup.settings import Settings
from iwr.commands.up import require_ros
from iwr.drivers import adb
from iwr_core.common.errors import IwrError, explain, require
from iwr_core.common.workspace import Workspace
from iwr_core.data.recording.recorder import MIN_FREE_BYTES
from iwr_core.robot.rig import ROS2_CONTROL, Camera, load_rig

if TYPE_CHECKING:
    from iwr_core.data.recording.camera_feed import Feed

_CAMERA_PATIENCE_S = 8.0


class Finding(NamedTuple):
    check: str
    verdict: Literal["ok", "problem", "note"]  # A note is about something the lab can do without.
    text: str


class _Note(IwrError):
    """A failure that the lab can live with, even in a check that it needs."""


class _Problem(IwrError):
    """A failure that must be fixed, even in a check that the lab does not need."""


def examine(workspace: Workspace) -> list[Finding]:
    real = workspace.rig.is_file()
    settings = Settings(workspace=str(workspace.root), rig_optional=True)
    with contextlib.ExitStack() as cleanup:  # A graph must not find our toolbox on the driver.
        # The checks share one node, since DDS is slow to notice a second from the same process.
        node = functools.cache(lambda: cleanup.enter_context(_lone_node()))
        findings = [
            _run("ROS", _ros),
            _run("environment", _environment),
            _run("rig", lambda: _rig(settings), needed=real),
            _run("driver", lambda: _driver(settings, node), needed=real),
            _run("camera", lambda: _cameras(settings, node), needed=real),
        ]
    findings += [_run("headset", _headset, needed=False), _run("GPU", _gpu, needed=False)]
    return [*findings, _run("OpenGL", _gl, needed=not real), _run("disk", lambda: _disk(workspace))]


def _run(name: str, check: Callable[[], str], needed: bool = True) -> Finding:
    try:
        return Finding(name, "ok", check())
    except (IwrError, OSError, ImportError) as error:
        text = str(error) if isinstance(error, ImportError) else explain(error)
        is_problem = isinstance(error, _Problem) or (needed and not isinstance(error, _Note))
        return Finding(name, "problem" if is_problem else "note", text)


def _lone_node() -> Any:
    from iwr.commands.hardware import lone_node  # It needs ROS, which may be what is missing.

    return lone_node("doctor")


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
    if distro := os.environ.get("ROS_DISTRO"):
        fix = "With your ROS sourced, delete .venv and run `make install`."
        require(distro != "noetic", "ROS 1 is sourced. Use a terminal with only ROS 2.")
        wheels = any(importlib.metadata.distributions(name="ros-rclpy"))
        require(not wheels, f"ROS {distro} is sourced, and ROS's pip wheels are here too. {fix}")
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
    return f"{settings.folder.rig} is valid, and names the rig {settings.saved_rig().name}"


def _driver(settings: Settings, node: Callable[[], Any]) -> str:
    from iwr.drivers.interbotix import Driver, import_toolbox
    from iwr.drivers.motors import is_claimed
    from iwr.drivers.ros2_control import Controllers

    if (rig := settings.saved_rig()).driver_kind == ROS2_CONTROL:
        found = Controllers(node(), rig)
        return f"the joints of a {rig.arm}, with {found.arm.name} and {found.gripper.name} active"
    if rig.driver_kind != "interbotix":
        raise _Note(f"Not checked, as there is no check for the {rig.driver_kind} driver.")
    import_toolbox()
    if is_claimed(rig):  # Our toolbox would count as a second commander.
        raise _Note("Not checked, as a graph has the real arm. Its console shows the arm's health.")
    driver = Driver(node(), rig)
    if driver.is_simulated:
        raise _Note(f"This is the vendor's simulated {rig.arm}, so no real motor was checked.")
    driver.require_no_faults()
    return f"a {rig.arm} in the right modes, and all nine motors answer and have torque"


def _cameras(settings: Settings, node: Callable[[], Any]) -> str:
    from iwr_core.data.recording.webcam import find_devices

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
        _measure(feeds, node)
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
    """Opens a camera as the camera node does, so that every frame is decoded and checked."""
    from iwr_core.data.recording.camera_feed import LONGEST_STALL_S, WebcamFeed

    require(
        camera.device or camera.topic,
        f"The camera {camera.name} has no device or topic. Give it one in the rig file.",
    )
    if camera.device:
        return WebcamFeed(camera, LONGEST_STALL_S, lambda *_: None)
    from iwr.drivers.camera_topic import TopicFeed

    return TopicFeed(node(), camera, LONGEST_STALL_S, lambda *_: None)


def _measure(feeds: "list[Feed]", node: Callable[[], Any]) -> None:
    """Waits until each camera's size and rate are measured, and raises if one takes too long."""
    deadline_s = time.monotonic() + _CAMERA_PATIENCE_S
    while waiting := [feed for feed in feeds if not feed.delivered]:
        if (now_s := time.monotonic()) > deadline_s:
            fault = waiting[0].fault(now_s) or "its frames keep stopping. Check its cable"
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
    """A lab can do without a GPU, but one that is installed must be able to run a kernel."""
    from iwr_core.learning.device import describe_gpu, pick_device

    try:
        pick_device()
    except IwrError as error:
        raise _Problem(str(error)) from None
    return describe_gpu()


def _gl() -> str:
    """Renders in another process, since a bad OpenGL driver can crash the one that uses it."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        error = pool.submit(_render_a_frame).exception()
    require(not isinstance(error, BrokenExecutor), "It crashed. Set MUJOCO_GL to osmesa.")
    require(error is None, str(error))
    return "the simulator can draw"


def _render_a_frame() -> None:
    from iwr_core.sim.sink.props import Scene
    from iwr_core.sim.sink.world import World

    with contextlib.closing(World(load_rig("sim"), Scene((), "", ""))) as world:
        dict(world.frames())


def _disk(workspace: Workspace) -> str:
    root = workspace.root.resolve()
    folder = next(path for path in (root, *root.parents) if path.exists())
    require(os.access(folder, os.W_OK), f"{folder} cannot be written. Choose another --workspace.")
    free = shutil.disk_usage(folder).free
    require(
        free >= 4 * MIN_FREE_BYTES, f"Only {free / 1e9:.1f} GB are free in {folder}. Free some."
    )
    return f"{free / 1e9:.0f} GB free in {folder}"
