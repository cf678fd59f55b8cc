"""Moments that a running graph leaves to chance: a quick key, a slow prediction, an old photo."""

import json
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import pytest

from evaluation.logs import begin
from iwr.nodes import policy
from iwr.nodes.parts import operator_session
from iwr_core.common.workspace import Workspace
from iwr_core.evaluation.folder import Folder, photo_scene
from iwr_core.robot.execution import Execution
from iwr_core.robot.rig import load_rig
from support import flat_jpeg


@pytest.fixture
def session():
    log, folder = begin("e", "a", trials=2), Folder(Path("evaluations/e"))
    evaluation = SimpleNamespace(folder=folder, plan=log.plan, workspace=Workspace.at())
    session = operator_session.OperatorSession(mock.Mock(), evaluation, mock.Mock(), mock.Mock())
    session._log = log
    return session


@pytest.mark.parametrize(("reached", "counts"), [(0, True), (2, False)])
def test_in_a_trials_first_second_a_failure_counts_and_a_second_press_does_not(
    session, monkeypatch, reached, counts
):
    monkeypatch.setattr(operator_session, "time", SimpleNamespace(monotonic=lambda: 0.5))
    session._phase, session._label = "running", "001"
    session._on_verdict(SimpleNamespace(data=json.dumps({"label": "001", "reached": reached})))
    assert session._inbox.empty() != counts


def test_a_photo_at_which_a_demo_was_recorded_is_taken_again(session):
    Path("conditions/corn").mkdir(parents=True)
    for condition in (1, 2):
        Path(f"conditions/corn/0{condition}.jpg").write_bytes(flat_jpeg(50 * condition))
    session._evaluation.trained = {photo_scene(Path("conditions/corn/02.jpg"))}
    assert session._without_a_photo() == 2
    Path("conditions/corn/02.jpg").write_bytes(flat_jpeg(200))
    assert session._without_a_photo() is None


def test_the_advice_after_a_slow_prediction_goes_with_the_next_quick_one(monkeypatch):
    monkeypatch.setattr(policy, "time", SimpleNamespace(monotonic=iter([0, 5, 5, 5.1]).__next__))
    monkeypatch.setattr(policy, "act", mock.Mock())
    status = {"slowest_s": 0, "problem": None}
    node = mock.Mock(_status=status, _programs=[1], _rig=load_rig("sim"))
    node.settings.fast, program = False, SimpleNamespace(policy=1, execution=Execution(), horizon=4)
    policy.PolicyNode._infer(node, program, [])
    assert "Use a GPU" in status["problem"]
    policy.PolicyNode._infer(node, program, [])
    assert status["problem"] is None
