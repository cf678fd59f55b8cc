"""Checks each thing that a lab needs, and says the cure for what is wrong."""

import contextlib
import functools
import importlib.metadata
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from iwr import adb
from iwr.settings import Settings
from iwr.up import require_ros
from iwr_core.common.errors import IwrError, explain, require
from iwr_core.common.workspace import Workspace
from iwr_core.data.recorder import MIN_FREE_BYTES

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
        try:
            findings.append(Finding(name, "ok", check()))
        except (IwrError, OSError, ImportError) as error:
            text = str(error) if isinstance(error, ImportError) else explain(error)
            findings.append(Finding(name, "problem" if needed else "note", text))
    cleanup.close()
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
    return f"{distro}, on domain {os.environ.get('ROS_DOMAIN_ID') or 0}"


def _environment() -> str:
    import numpy

    if distro := os.environ.get("ROS_DISTRO"):
        cure = "With your ROS sourced, delete .venv and run `make install`."
        require(distro != "noetic", "ROS 1 is sourced. Use a terminal with only ROS 2.")
        require(
            not _has_wheels(), f"ROS {distro} is sourced, and ROS's pip wheels are here too. {cure}"
        )
        require(
            distro not in ("humble", "jazzy") or numpy.__version__.startswith("1."),
            f"ROS {distro} needs NumPy 1, and this is {numpy.__version__}. {cure}",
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
    from iwr.interbotix import MODEL, Driver, describe_faults, import_toolbox
    from iwr.motors import claim_the_motors

    import_toolbox()
    try:  # The toolbox would count as another program that commands the driver.
        claim_the_motors().close()
    except IwrError:
        return "a graph has the arm; its console shows the arm's health"
    faults = Driver(node(), settings.saved_rig().driver).faults()
    require(not faults, f"On this arm, {describe_faults(faults)}. Run: iwr recover")
    return f"a {MODEL} in the right modes, and no motor reports a fault"


def _cameras(settings: Settings, node: Callable[[], Any]) -> str:
    from iwr_core.data.webcam import Webcam, find_devices

    if not settings.folder.rig.is_file():
        require(
            devices := find_devices(),
            "No V4L2 camera is plugged in. Another driver's topic will do too.",
        )
        return ", ".join(devices)
    found = []
    for camera in settings.saved_rig().cameras:
        if camera.topic:
            _require_publisher(node(), camera.topic)
        else:
            webcam = Webcam(camera)
            try:
                require(
                    len({webcam.read() for _ in range(5)}) > 1,
                    f"{camera.device} is frozen or covered",
                )
            finally:
                webcam.close()
        found.append(f"{camera.name} on {camera.topic or camera.device}")
    return ", ".join(found)


def _require_publisher(node: Any, topic: str) -> None:
    deadline_s = time.monotonic() + 3
    while not node.count_publishers(topic):
        require(time.monotonic() < deadline_s, f"Nothing publishes {topic}. Start its driver.")
        time.sleep(0.05)


def _headset() -> str:
    try:
        return f"{adb.adb('shell', 'getprop', 'ro.product.model').strip()} on USB"
    except IwrError as error:
        raise IwrError(f"{error} (Wi-Fi and the keyboard work without it.)") from None


def _gpu() -> str:
    import torch

    cause = "torch finds no GPU: see nvidia-smi" if torch.version.cuda else "This torch has no CUDA"
    require(torch.cuda.is_available(), f"{cause}. Training will use the CPU and the preset quick.")
    card = torch.cuda.get_device_properties(0)
    return f"{card.name}, {card.total_memory / 2**30:.0f} GB"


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
