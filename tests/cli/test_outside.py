"""Outside policies in `iwr eval` and `iwr predict`, and ours through `iwr serve`."""

import contextlib
import functools
import json
import re
import shutil
import subprocess
import threading
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from iwr_core import IwrError, load_policy, open_dataset
from iwr_core.common.workspace import Workspace
from iwr_core.data.recording.bag import Bag
from iwr_core.evaluation.entrants import find_policy
from iwr_core.evaluation.log import TrialLog
from iwr_core.evaluation.simulated import trials
from iwr_core.policy.remote.server import server_for
from policy.remote import faulty
from support import IWR, run_iwr, wait_until

PAGE = Path(__file__).resolve().parents[2] / "docs/outside.md"


@pytest.fixture(autouse=True)
def _short():
    Path("tasks").mkdir()
    Path("tasks/corn.yaml").write_text("extends: corn\nstep_limit: 7")
    shutil.copy(faulty.__file__, "mine.py")


@pytest.fixture(scope="module")
def served(trained):
    command = [*IWR, "serve", trained, "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        yield server.stdout.readline().split()[-1]
        server.terminate()


def test_each_fault_fails_its_trial_with_its_cause_and_the_evaluation_goes_on():
    policies = [f"mine.py:{name}" for name in ("Sound", *faulty.CAUSES)]
    command = [*IWR, "eval", "--policy", *policies, "--trials", "2", "--name", "e", "--json"]
    said = json.loads(subprocess.check_output(command))
    assert [(p["policy"], p["trials"]) for p in said["policies"]] == [(p, 2) for p in policies]
    log = TrialLog(Path("evaluations/e/trials.jsonl"))
    for name, planned in zip(("Sound", *faulty.CAUSES), log.plan.policies, strict=True):
        for trial in (t for t in log.trials.values() if t.start.policy == planned.weights):
            assert faulty.CAUSES.get(name, "the step limit") in trial.end.ended_by
            assert trial.end.forfeited == (name != "Sound")
    assert len(said["cautions"]) == len(faulty.CAUSES)
    assert said["cautions"][0].startswith("Of 2 trials of mine.py:Nan, 2 ended early by")
    report = Path("evaluations/e/report.html").read_text()
    assert "The Python object mine.py:Nan, whose file has the hash" in report
    assert ("&lt;b&gt;" in report, "'<b>'" in report) == (True, False)


def test_the_docs_object_runs_and_is_warned_of_on_a_demo(sim_data):
    shutil.copytree(sim_data / "demos", "demos/corn")
    Path("doc.py").write_text(re.search(r"```python\n(.*?)```", PAGE.read_text(), re.S)[1])
    assert "predictions-doc.py_Policy.png" in run_iwr("predict", "doc.py:Policy", "--task=corn").out
    Path("cm.py").write_text("import mine\nmine.STEP[:, :3] *= 100\nP = mine.Sound()")
    scored = run_iwr("eval", "--policy", "doc.py:Policy,cm.py:P", "--trials", 1, "--log-only")
    assert "the actions of cm.py:P look wrong on the demo" in scored.err
    assert "it moves 400.0 mm a step" in scored.err


@pytest.mark.parametrize(
    ("policy", "text", "message"),
    [
        ("mine.py", "", "Say which object in mine.py"),
        ("absent.py:P", "", "There is no file absent.py"),
        ("mine.py:Absent", "", "it has no 'Absent'"),
        ("a.py:P", "P = 3", "P has no history and no reset and no predict"),
        ("a.py:P", "\nimport absent", "ModuleNotFoundError in line 2"),
        ("a.py:P", "from mine import Sound as P\nP.cameras = ['top']", "needs the camera top"),
        ("a.yaml", "extends: bridge", "needs the address of its policy"),
        ("a.yaml", "server: mine.py:Sound", "needs the address of its policy"),
        ("a.yaml", "actions: {kind: motoin}", "Did you mean 'motion'"),
    ],
)
def test_a_wrong_policy_is_refused_before_any_trial(policy, text, message):
    if text:
        Path(policy.partition(":")[0]).write_text(text)
    assert message in run_iwr("eval", "--policy", policy, fails=True).err
    assert not Path("evaluations").exists()


def test_openpis_own_client_gets_the_runs_actions(served, trained, sim_data, monkeypatch):
    module = pytest.importorskip("openpi_client.websocket_client_policy", reason="See .ci/run.")
    monkeypatch.setenv("no_proxy", "*")
    demo = next(iter(open_dataset(sim_data / "demos")))
    request = {"observation/image": demo.image(0), "observation/state": demo.states[0]}
    expected = load_policy(trained).predict([demo.image(0)], demo.states[:1])
    first, second = (module.WebsocketClientPolicy(served) for _ in range(2))
    assert first.get_server_metadata()["task"] == "corn"
    for client, more in (
        (first, {}),
        (second, {}),
        (first, {"reset": True}),
        (first, {"reset": 1}),
    ):
        np.testing.assert_allclose(client.infer(request | more)["actions"], expected, atol=1e-6)
    with pytest.raises(RuntimeError, match="a history of up to 1000"):
        second.infer(request | {"observation/state": np.empty((20_000_000, 0))})
    with pytest.raises(RuntimeError, match="has no observation/state"):
        first.infer({"observation/image": demo.image(0)})
    with pytest.raises(RuntimeError, match="not arrays of numbers"):
        first.infer(request | {"observation/image": "a cat"})


def test_a_served_run_moves_as_the_run_does(served, trained):
    run_iwr("eval", "--policy", trained, served, "--trials", 2, "--name", "e")
    assert Path("evaluations/e/report.html").read_text().count("observation/state") == 1
    paths = {}
    for trial in TrialLog(Path("evaluations/e/trials.jsonl")).trials.values():
        seen = Bag(Path(f"evaluations/e/trials/{trial.label}.mcap")).observations(10)
        paths.setdefault(trial.start.condition, []).append([s.target.state for s in seen])
    for one, other in paths.values():
        assert np.ptp(one, axis=0)[:3].max() > 0.005
        np.testing.assert_allclose(one, other, atol=1e-5)


def test_a_web_page_cannot_connect_and_a_real_arm_refuses_what_a_simulator_taught(served):
    with pytest.raises(InvalidStatus, match="403"), connect(served, origin="http://a", proxy=None):
        pass
    assert find_policy(served, None, Workspace.at()).task == "corn"
    with pytest.raises(IwrError, match="must not drive the real arm"):
        find_policy(served, "corn", Workspace.at().for_arm(False))


def test_a_server_cannot_excuse_itself_from_the_checks():
    said = {"check_on_demo": False, "timeout_s": 600, "history": 2}
    offered = SimpleNamespace(greeting={"iwr_adapter": said}, rollout=lambda: None)
    with server_for(offered, "127.0.0.1", 0) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        address = f"ws://127.0.0.1:{server.socket.getsockname()[1]}"
        Path("mine.yaml").write_text(f"server: {address}\ncheck_on_demo: false")
        own, mine = (find_policy(n, None, Workspace.at()).adapter for n in (address, "mine.yaml"))
    assert (own.history, own.check_on_demo, own.timeout_s) == (2, True, 10)
    assert (mine.history, mine.check_on_demo) == (2, False)


def test_an_object_whose_parameters_may_have_changed_is_resumed_only_on_request():
    def evaluated(trials, *more):
        words = "eval", "--policy=mine.py:Sound", "--log-only", "--json", "--trials", trials
        return json.loads(run_iwr(*words, *more).out)["folder"]

    first, second = evaluated(1), evaluated(1)
    assert (second, evaluated(2, "--resume")) == (f"{first}-2", second)
    named = "eval", "--policy=mine.py:Sound", "--name", Path(first).name
    assert "by adding --resume" in run_iwr(*named, fails=True).err


def test_trials_wait_for_a_server_that_has_gone_and_one_that_gives_up_ends_its_trial(monkeypatch):
    port, calls, waits = 0, [], []

    def start(stack):
        return stack.enter_context(faulty.openpi_server(infer, port=port))

    def infer(_):
        calls.append(None)
        if len(calls) == 2:
            threading.Thread(target=first.close).start()
            wait_until(lambda: outside.absence(), "the server to end")
            raise ConnectionAbortedError
        return {"actions": faulty.STEP, "iwr_gave_up": "it is dark" * (len(calls) > 2)}

    clock = SimpleNamespace(monotonic=lambda: 0, sleep=lambda _: waits.append(start(second)))
    monkeypatch.setattr(trials, "time", clock)
    # A stack that is still closing would also close a server that is added to it meanwhile.
    with contextlib.ExitStack() as first, contextlib.ExitStack() as second:
        port = int((address := start(first)).rpartition(":")[2])
        Path("a.yaml").write_text(f"extends: bridge\nserver: {address}")
        outside = find_policy("a.yaml", None, Workspace.at())
        said = run_iwr("eval", "--policy=a.yaml", "--trials=2", "--name=e")
    ends = [trial.end for trial in TrialLog(Path("evaluations/e/trials.jsonl")).trials.values()]
    assert [end.ended_by_code for end in ends] == ["policy_error", "gave_up"]
    assert (len(waits), "the evaluation waits for a policy" in said.err) == (1, True)
    assert "1 ended early by the policy giving up, because it is dark" in said.out


@pytest.mark.parametrize(
    ("greeting", "message"),
    [
        ({"a": functools.reduce(lambda inner, _: [inner], range(400), 0)}, "nests deeper than 20"),
        ({"iwr_adapter": {1: 1}}, "cannot be used"),
        ({"iwr_adapter": {"\x1b[2J": 1}}, "Unknown key"),
        ({"iwr_adapter": {"arm": "\x1b[2J"}}, "control character"),
    ],
    ids=["deep", "number", "key", "value"],
)
def test_an_odd_greeting_is_refused_in_a_line_that_a_terminal_will_not_obey(greeting, message):
    with faulty.openpi_server(None, greeting) as address:
        said = run_iwr("eval", "--policy", address, fails=True).err
    assert (message in said, said.rstrip("\n").isprintable()) == (True, True), said
