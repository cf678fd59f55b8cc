import contextlib
import os
import re
import shutil
import sys
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from support import LIGHT_RIG, wait_until, write_sim_rig

IWER = Path(sys.prefix) / "node_modules/iwer/build/iwer.min.js"
WEBGL = ["--use-gl=swiftshader", "--enable-unsafe-swiftshader"]
QUEST = """
window.quest = new IWER.XRDevice(IWER.metaQuest3);
quest.installRuntime({ forceInstall: true });
"""
PATIENT = """
limits: {silence_s: 1, tracking_error_m: 0.3, tracking_error_rad: 3, homing_speed_rad_s: 2}
"""
PATIENCE_MS = 90_000
expect.set_options(timeout=PATIENCE_MS)


@pytest.fixture
def up(up):
    """A page reconnects to whatever takes its port, so other tests' graphs must not take it."""
    return lambda name, *words: up(name, *words, *["port:=18965"] * (name != "train"))


@pytest.fixture
def patient_rig():
    """For tests that are not about the arm's guards, which a busy machine would set off."""
    write_sim_rig(f"extends: sim\n{PATIENT}")


@pytest.fixture
def light_rig():
    """It is patient too. A hand waits on the arm's messages, so tests that drive keep the rate."""
    write_sim_rig(LIGHT_RIG + PATIENT)


@pytest.fixture(scope="module")
def browser(request):
    program = (
        os.environ.get("IWR_CHROMIUM") or shutil.which("chromium") or shutil.which("google-chrome")
    )
    if not program:
        pytest.skip("needs chromium on the PATH, or $IWR_CHROMIUM")
    # Drawing every page through software GL would take a core from the graph.
    flags = WEBGL if getattr(request.module, "NEEDS_WEBGL", False) else ["--disable-gpu"]
    flags = [*flags, "--disable-background-networking"]
    with (
        sync_playwright() as playwright,
        contextlib.closing(
            playwright.chromium.launch(executable_path=program, args=flags)
        ) as browser,
    ):
        yield browser


@pytest.fixture
def open_console(browser):
    """The page of a graph. It must raise no error, and ask nothing of any other host."""
    faults = []

    def open_(graph, headset=False, url=None, size=(1200, 900)):
        if headset and not IWER.is_file():
            pytest.skip("needs Meta's emulator: npm install --prefix .venv iwer@2.5.0")
        url = (
            url
            or wait_until(lambda: re.search(r"http://localhost:\d+", graph.output), "the console")[
                0
            ]
        )
        width, height = (320, 240) if headset else size  # The emulator draws both eyes in software.
        context = browser.new_context(
            viewport={"width": width, "height": height}, ignore_https_errors=True
        )
        context.set_default_timeout(PATIENCE_MS)
        page = context.new_page()
        page.on("pageerror", faults.append)
        page.on("request", lambda request: url in request.url or faults.append(request.url))
        if headset:
            page.add_init_script(IWER.read_text() + ";" + QUEST)
        page.goto(url)
        return page

    yield open_
    for context in browser.contexts:
        context.close()
    assert not faults
