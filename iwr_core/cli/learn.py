"""`iwr teach`, and its three steps: `iwr index`, `iwr retrieve` and `iwr train`."""

import dataclasses
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from iwr_core.cli.parser import Commands, Parser, add_device, add_seed, whole_number
from iwr_core.common.workspace import Workspace

if TYPE_CHECKING:
    from iwr_core.pipeline.request import Request
    from iwr_core.pipeline.runs import Run


def register(commands: Commands) -> None:
    _add_run(parser := commands.add("teach", teach))
    parser.add_argument("--estimate", action="store_true", help="only say how long it would take")

    parser = commands.add("index", index)
    parser.add_argument("prior", type=Path, nargs="*", metavar="PRIOR", help="any source or store")
    _add_method(parser)

    _add_run(commands.add("retrieve", retrieve))

    parser = commands.add("train", train)
    parser.add_argument("run", metavar="RUN", help="a name or a folder that `iwr retrieve` made")
    _add_data(parser, "where the run's {} now lie, if they have moved")
    _add_steps(parser)
    add_device(parser)


def _add_data(parser: Parser, about: str) -> None:
    for flag, what in (("--demos", "demos"), ("--prior", "prior episodes")):
        parser.add_argument(
            flag, type=Path, nargs="+", action="extend", metavar="PATH", help=about.format(what)
        )


def _add_steps(parser: Parser) -> None:
    parser.add_argument(
        "--steps", type=whole_number(1), metavar="N", help="cap each training stage"
    )


def _add_method(parser: Parser) -> None:
    parser.add_argument(
        "--preset", help="quick, lab, bridge or a YAML file (default: lab with CUDA, else quick)"
    )
    parser.add_argument("--embedding", metavar="NAME", help="br (default: the preset's)")
    parser.add_argument(
        "--bandwidth", type=float, metavar="C", help="in multiples of Scott's factor (default: 4)"
    )
    _add_steps(parser)
    add_device(parser)


def _add_run(parser: Parser) -> None:
    parser.add_argument("--task", help="learn from the workspace's demos/TASK")
    _add_data(parser, "the {}: any sources or stores (default: the workspace's)")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--out", type=Path, metavar="RUN", help="the run's folder")
    where.add_argument(
        "--name", help="the run's name under runs/ (default: made from its settings)"
    )
    parser.add_argument("--rule", metavar="NAME", help="iwr (default), density, l2, or none for BC")
    keep = parser.add_mutually_exclusive_group()
    keep.add_argument("--fraction", type=float, help="the share of the prior to keep, such as 0.01")
    keep.add_argument("--threshold", type=float, help="keep the steps that score above this")
    parser.add_argument("--num-demos", type=whole_number(1), metavar="N", help="use the first N")
    parser.add_argument("--corrections", action="store_true", help="add the task's kept take-overs")
    parser.add_argument(
        "--cameras", nargs="+", metavar="NAME", help="for the policy (default: main)"
    )
    parser.add_argument(
        "--init", metavar="RUN", help="fine-tune this run, for a quarter of its steps"
    )
    add_seed(parser, "the policy's weights and batches")
    _add_method(parser)


def _request(arguments: Namespace) -> "Request":
    from iwr_core.pipeline.request import Request

    names = {field.name for field in dataclasses.fields(Request)}
    given = {k: v for k, v in vars(arguments).items() if k in names and v is not None}
    given |= {name: tuple(given.get(name, ())) for name in ("demos", "prior")}
    given["cameras"] = tuple(given.get("cameras", ())) or None
    given["workspace"] = Workspace.at(arguments.workspace)
    return Request(**given)


def teach(arguments: Namespace) -> None:
    """Index the prior if need be, retrieve from it, and train a policy.

    The same command resumes it.
    """
    from iwr_core.pipeline import estimate, plan, train

    request = _request(arguments)
    if arguments.estimate:
        print(estimate.estimate(request))
        return
    run = plan.plan_run(request)
    train.train(run, request.workspace, request.torch_device())
    _report(run)


def index(arguments: Namespace) -> None:
    """Train the encoder on a prior, embed it and fit p_prior. Every later task reuses that."""
    from iwr_core.data.steps import Steps
    from iwr_core.pipeline.index import Index
    from iwr_core.pipeline.stores import as_store, prior_paths

    request = _request(arguments)
    preset, workspace = request.settings(), request.workspace
    prior = Steps(as_store(prior_paths(request.prior, workspace), workspace))
    made = Index(prior, preset.embedding, workspace, request.torch_device())
    made.log_density(preset.retrieval.bandwidth)
    print(f"index      {made.path}")


def retrieve(arguments: Namespace) -> None:
    """Score the prior's steps against the demos and keep the best, in a run that is not trained.

    Another --fraction or --threshold computes no score again.
    """
    from iwr_core.pipeline import plan, retrieve

    request = _request(arguments)
    run = plan.plan_run(request)
    retrieve.retrieve(run, request.workspace, request.torch_device())
    _report(run)


def train(arguments: Namespace) -> None:
    """Train a run's policy, or resume its training."""
    from iwr_core.pipeline import plan, runs, stores, train
    from iwr_core.pipeline.preset import changed

    request = _request(arguments)
    workspace, device = request.workspace, request.torch_device()
    run = runs.Run.read(runs.find_run(arguments.run, None, workspace))
    all_cameras = len(run.recipe.preset.policy.cameras) > 1
    for paths in (request.demos, request.prior and stores.prior_paths(request.prior, workspace)):
        if paths:
            stores.as_store(paths, workspace, all_cameras)  # Now the workspace knows them.
    preset = run.recipe.preset
    policy = changed(preset.policy, training=preset.policy.training.capped(request.steps))
    recipe = dataclasses.replace(run.recipe, preset=dataclasses.replace(preset, policy=policy))
    run = plan.record(run.path, recipe)
    train.train(run, workspace, device)
    _report(run)


def _report(run: "Run") -> None:
    from iwr_core.pipeline.runs import SELECTION_FILE, SHEET_FILE

    if run.recipe.retrieves:
        print(f"selection  {run.path / SELECTION_FILE}")
        print(f"sheet      {run.path / SHEET_FILE}")
    print(f"run        {run.path}")
