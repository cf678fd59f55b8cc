"""Talks to a Quest headset over USB, through adb."""

import functools
import signal
import subprocess
import threading
import time
from collections.abc import Callable
from typing import Literal

from iwr_core.common.errors import IwrError
from iwr_core.common.parallel import die_with_parent
from iwr_core.robot.teleop import oculus
from iwr_core.robot.teleop.controller import Sample

RETRY_S = 2.0


def adb(*words: str) -> str:
    """Runs adb on the one USB device and returns its output. Errors name the fix."""
    try:
        done = subprocess.run(
            ["adb", "-d", *words], capture_output=True, text=True, errors="replace", timeout=10
        )
    except FileNotFoundError:
        raise IwrError("adb is not installed. Run: sudo apt install adb") from None
    except subprocess.TimeoutExpired:
        raise IwrError("adb does not answer. Plug the headset in again.") from None
    if "unauthorized" in done.stderr:
        raise IwrError(
            "The headset has not allowed USB debugging. Put it on, and accept the prompt."
        )
    if done.returncode and ("no devices" in done.stderr or "not found" in done.stderr):
        raise IwrError("No headset is on USB. Plug it in, with developer mode on.")
    if done.returncode:
        raise IwrError(f"adb failed: {' '.join(done.stderr.split())}")
    return done.stdout


def keep_reversed(port: int, ending: threading.Event, tell: Callable[[str], None]) -> None:
    """Forwards the headset's localhost:`port` to this machine, again after each reconnection."""
    while not ending.is_set():
        try:
            if f"tcp:{port}" not in adb("reverse", "--list").split():
                adb("reverse", f"tcp:{port}", f"tcp:{port}")
            tell(f"The headset is on USB. In its browser, open http://localhost:{port}")
        except IwrError as error:
            tell(str(error))
        ending.wait(RETRY_S)


def follow_oculus(
    hand: Literal["left", "right"],
    on_sample: Callable[[Sample], None],
    ending: threading.Event,
    tell: Callable[[str], None],
) -> None:
    """Starts oculus_reader's app and forwards its samples. Run it on a daemon thread."""
    while not ending.is_set():
        try:
            if oculus.PACKAGE not in adb("shell", "pm", "list", "packages", oculus.PACKAGE):
                raise IwrError(
                    "oculus_reader's app is not on the headset. Install it, or use input:=page."
                )
            adb("shell", "am", "start", "-n", f"{oculus.PACKAGE}/.MainActivity")
            tell("Reading the controllers. If nothing moves, the headset sleeps: cover its sensor.")
            with subprocess.Popen(
                ["adb", "-d", "logcat", "-v", "epoch", "-T", "1", "-s", oculus.TAG],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                text=True,
                errors="replace",
                preexec_fn=functools.partial(die_with_parent, signal.SIGKILL),
            ) as logcat:
                log = oculus.Log(hand)
                for line in logcat.stdout or ():
                    if (sample := log.sample(line, time.monotonic())) and not ending.is_set():
                        on_sample(sample)
                    if log.late_for_s > RETRY_S:  # A new run starts from the newest line.
                        logcat.kill()
        except IwrError as error:
            tell(str(error))
        ending.wait(RETRY_S)
