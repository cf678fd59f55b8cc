"""Follows docs/tutorial.md: saves its task file, runs its commands and compares their output.

It is made small by configuration alone. The workspace gets a tiny preset under the default's name,
the rig gets a slower control loop, the task gets a short step limit, and SMALLER adds arguments
after the page's own.
"""

import re
import shlex
import signal
import subprocess
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path

import yaml

from iwr.bringup.domain import take_own_domain
from ros.probe import Graph
from support import LIGHT_RIG, TINY_KEYPOINTS, run_iwr, wait_until, write_sim_rig

PAGE = Path(__file__).resolve().parents[2] / "docs/tutorial.md"
INSTALLING = [  # No test can run before these have.
    "sudo apt install python3-venv libegl1 libgl1",
    "make install",
    "source .venv/bin/activate",
]
SMALLER = {"iwr sim-prior": "--episodes 3", "demos:=": "demos:=2", "iwr eval": "--trials 1"}
STEP_LIMIT = 3


def run_graph(words, log):
    """A graph with a console must serve each button that the page names. It then gets Ctrl-C."""
    take_own_domain()
    graph = Graph(log, *words)

    def printed(pattern):
        assert graph.process.poll() is None, graph.output
        return re.search(pattern, graph.output)

    try:
        if "fast:=true" not in words:
            address = wait_until(lambda: printed(r"http://(localhost:\d+)"), "the console")[1]
            with closing(HTTPConnection(address, timeout=30)) as connection:
                connection.request("GET", "/")
                console = connection.getresponse().read().decode()
            for button in re.findall(r"\*\*([A-Z][\w ]+)\*\*", PAGE.read_text()):
                assert re.search(f"<button[^>]*>{button}<", console), f"There is no {button}."
            if words[0] == "deploy":
                wait_until(lambda: printed("Rollout 1 "), "the end of a rollout")
            graph.process.send_signal(signal.SIGINT)
        assert graph.finish() == 0, graph.output
    finally:
        graph.process.terminate()
        graph.process.wait(30)
    return graph.output


def run(line, home, monkeypatch):
    """Returns what the command printed."""
    smaller = [more for start, more in SMALLER.items() if start in line]
    match [word.replace("~", str(home)) for word in shlex.split(" ".join([line, *smaller]))]:
        case ["cd", folder]:
            monkeypatch.chdir(folder)
            Path("presets").mkdir()
            Path("presets/keypoints.yaml").write_text(TINY_KEYPOINTS)
            write_sim_rig(LIGHT_RIG + "limits: {silence_s: 1}")
            return ""
        case ["iwr", "up", *words]:
            return run_graph(words, home / "graph.log")
        case ["iwr", *words]:
            result = run_iwr(*words)
            return result.err + result.out
        case words:
            return subprocess.check_output(words, text=True)


def without_figures(text):
    """The lines, with each number or hash replaced, as those depend on the size."""
    text = re.sub(r", and \d+ skipped", "", text)  # A small prior has none.
    return re.sub(r"[\da-f]*\d[\da-f,.]*|(?<=-)[a-f]{6}\b", "#", text).splitlines()


def test_the_tutorial_leads_from_a_new_task_to_its_score(tmp_path, monkeypatch):
    installing, *blocks = re.findall(r"^```(\w*)\n(.*?)^```", PAGE.read_text(), re.M | re.S)
    assert installing[1].splitlines() == INSTALLING
    output = ""
    for language, text in blocks:
        if language == "bash":
            output = "".join(run(line, tmp_path, monkeypatch) for line in text.splitlines())
        elif language == "yaml":
            path = Path(text.splitlines()[0].removeprefix("# "))
            path.write_text(yaml.safe_dump(yaml.safe_load(text) | {"step_limit": STEP_LIMIT}))
        else:
            assert set(without_figures(text)) <= set(without_figures(output)), output
    assert Path("runs/first/retrieval.html").is_file()
    assert len(list(Path("evaluations").glob("*/report.html"))) == 2
