import os
import subprocess
from pathlib import Path

import pytest

from ros.drivers.driver import CameraStandIn, StandIn
from support import IWR

STANDIN = str(Path(__file__).parents[2] / "standin")
# The stand-ins share a process with the tests, so they stall now and then, as no real driver does.
RIG = "name: bench\nlimits: {silence_s: 1}\ncameras: [{topic: /usb_cam/image_raw, rate_hz: 15}]\n"


@pytest.fixture
def toolbox(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", STANDIN, prepend=os.pathsep)
    Path("rig.yaml").write_text(RIG)


@pytest.fixture
def start(probe):
    started = []

    def start(kind, *arguments):
        started.append(kind(probe.node.context, *arguments).start())
        return started[-1]

    yield start
    for stand_in in started:
        stand_in.close()


@pytest.fixture
def driver(toolbox, start):
    return start(StandIn)


@pytest.fixture
def camera(start):
    return start(CameraStandIn)


@pytest.fixture
def command():
    def run(*words, typed=""):
        done = subprocess.run(
            [*IWR, *words], input=typed, capture_output=True, text=True, timeout=120
        )
        assert "Traceback" not in done.stderr, done.stderr
        return done

    return run
