"""The current public names. Run this file to write it into docs/reference.md."""

import argparse
import dataclasses
import inspect
import typing
from pathlib import Path

import iwr_core
from iwr.bringup.graphs import GRAPHS, arguments_of
from iwr_core.api import EvaluationResult, RunResult
from iwr_core.cli.main import build_parser
from iwr_core.common import config
from iwr_core.data.episode import Episode
from iwr_core.evaluation.sweeps.config import Sweep
from iwr_core.learners.learner import LearnerConfig
from iwr_core.learners.table import LEARNERS, embeddings, learners
from iwr_core.pipeline.runs.preset import Preset
from iwr_core.policy.protocol import Policy
from iwr_core.policy.remote.adapter import Adapter
from iwr_core.retrieval.config import BASELINES, NO_RETRIEVAL
from iwr_core.retrieval.relevance import Relevance
from iwr_core.retrieval.rules import RULES
from iwr_core.robot.rig import Rig
from iwr_core.robot.task import Task

PAGE = Path(__file__).resolve().parents[2] / "docs/reference.md"
FILES = {"rig": Rig, "task": Task, "preset": Preset, "sweep": Sweep, "labels": Relevance}
FILES |= {"adapter": Adapter}
RETURNED = {
    "load_policy()": (Policy, ["predict", "reset", "history"]),
    "an episode of open_dataset()": (
        Episode,
        ["name", "instruction", "states", "actions", "commands", "cameras", "rate_hz", "image"],
    ),
    "teach(), retrieve()": (RunResult, ["path", "name", "kept", "episodes", "weights"]),
    "evaluate()": (EvaluationResult, list(EvaluationResult.__annotations__)),
}


def command_parsers():
    (choices,) = (
        a.choices for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction)
    )
    return choices


def commands():
    return {
        f"iwr {name}": [
            word
            for action in parser._actions[1:]
            for word in action.option_strings or [action.metavar or action.dest.upper()]
        ]
        for name, parser in command_parsers().items()
    }


def hints_of(cls):
    classes = [learner.Config for learner in learners()] if cls is LearnerConfig else [cls]
    return {
        field.name: typing.get_type_hints(each)[field.name]
        for each in classes
        for field in dataclasses.fields(each)
    }


def keys():
    found = {}

    def visit(hint, path):
        for inner in typing.get_args(hint):
            visit(inner, path)
        if dataclasses.is_dataclass(hint):
            found.setdefault(hint, []).append(path)
            for name, inner in hints_of(hint).items():
                visit(inner, f"{path}.{name}")

    for kind, cls in FILES.items():
        visit(cls, kind)
    return {"`, `".join(paths): list(hints_of(cls)) for cls, paths in found.items()}


def values():
    shipped = {
        f"{kind}s": list(config.named(kind))
        for kind in ("adapter", "preset", "rig", "sweep", "task")
    }
    return {
        "--learner": LEARNERS,
        "--embedding": embeddings(),
        "--rule": [*RULES, *BASELINES, NO_RETRIEVAL],
        "policy.type": [learner.policy_type for learner in learners()],
    } | shipped


def python_names():
    functions = {name: getattr(iwr_core, name) for name in iwr_core.__all__}
    return {
        f"iwr_core.{name}": list(inspect.signature(f).parameters) if inspect.isfunction(f) else []
        for name, f in functions.items()
    } | {
        title: [name for name in names if hasattr(cls, name) or name in cls.__annotations__]
        for title, (cls, names) in RETURNED.items()
    }


def sections():
    return {
        "Commands": commands(),
        "Launch arguments": {name: [row[0] for row in arguments_of(name)] for name in GRAPHS},
        "Configuration keys": keys(),
        "Names of methods and shipped files": values(),
        "Python": python_names(),
    }


def lines(rows):
    return [
        f"- `{name}`" + "".join(f" `{word}`" for word in [*words]).replace(" ", ": ", 1)
        for name, words in rows.items()
    ]


if __name__ == "__main__":
    head = PAGE.read_text().partition("\n## ")[0]
    parts = ["\n".join([f"## {title}", "", *lines(rows), ""]) for title, rows in sections().items()]
    PAGE.write_text("\n".join([head, *parts]))
