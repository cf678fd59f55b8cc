"""Evaluations with chosen outcomes, and no rollouts."""

import dataclasses
import shutil
from pathlib import Path

from iwr_core.common.files import file_digest
from iwr_core.evaluation.entries import End, Verdict
from iwr_core.evaluation.folder import Folder, Identity
from iwr_core.evaluation.log import TrialLog
from iwr_core.evaluation.plan import Plan, PlannedPolicy
from iwr_core.evaluation.schedule import pending
from iwr_core.learners.checkpoint import PARAMETERS_FILE, Checkpoint
from iwr_core.learning.tensors import load_tensors, save_tensors
from iwr_core.robot.ending import Ending
from iwr_core.robot.execution import Execution
from iwr_core.robot.rig import load_rig
from iwr_core.robot.task import load_task


def plan_of(policies, task="corn", **settings):
    planned = tuple(
        PlannedPolicy(weights=hash_of(name), execution=Execution()) for name in policies
    )
    settings = {"scorer": "operator", "simulated": False} | settings
    return Plan(task=load_task(task), rig=load_rig("sim"), policies=planned, **settings)


def hash_of(name):
    return name.encode().hex()


def begin(name, policies, **settings):
    folder = Folder(Path("evaluations") / name)
    folder.add_identities({hash_of(p): Identity(name=p, method=p) for p in policies})
    return TrialLog.create(folder.log, plan_of(policies, **settings))


def play(log, reached, count=None):
    """`reached` has, for each policy, a digit for each condition."""
    digits = {hash_of(name): text for name, text in reached.items()}
    while count != 0 and (starts := pending(log)):
        start, count = starts[0], count and count - 1
        log.append(start, End.of(start.label, Ending("step_limit"), duration_s=9, limit_hits=0))
        log.judge(
            Verdict(label=start.label, reached=int(digits[start.policy][start.condition - 1]))
        )
    return log


def rival_of(run, path):
    """A copy of a run, with other weights."""
    shutil.copytree(run, path)
    weights, about = load_tensors(path / PARAMETERS_FILE)
    weights = {name: -value if name.endswith("bias") else value for name, value in weights.items()}
    save_tensors(path / PARAMETERS_FILE, weights, **about)
    dataclasses.replace(Checkpoint.read(path), weights=file_digest(path / PARAMETERS_FILE)).write(
        path
    )
    return path
