"""`iwr teach` and its steps (`index`, `pretrain`, `retrieve`, `train`), `ablate` and `select`.

Each also runs under `torchrun`, whose processes then share the work.
"""

import contextlib
import dataclasses
import shlex
from argparse import BooleanOptionalAction, Namespace
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from iwr_core.cli.parser import Commands, Parser
from iwr_core.common.errors import logger
from iwr_core.common.events import Message, Output
from iwr_core.common.progress import print_result
from iwr_core.common.workspace import CHECKPOINT_FILE, Workspace
from iwr_core.pipeline.options import ComputeOptions, IndexOptions, TrainingOptions

if TYPE_CHECKING:
    from iwr_core.data.store.steps import Steps
    from iwr_core.pipeline.runs.request import Request
    from iwr_core.pipeline.runs.run import Run
    from iwr_core.retrieval.relevance import Relevance


def register(commands: Commands) -> None:
    _add_run(parser := commands.add("teach", teach))
    parser.add_switch("--estimate", "only estimate how long it would take")

    _add_lesson(parser := commands.add("ablate", ablate), needs_task=True)
    parser.add_options(IndexOptions)
    parser.add_shared("fraction", "count", "num_demos", "hold_out", "corrections", "seed")
    parser.add_shared(name="how the runs' names begin (default: with the task's name)")

    parser = commands.add("index", index)
    parser.add("prior", "a data set or a store", type=Path, nargs="*", metavar="PRIOR")
    parser.add_options(IndexOptions)

    parser = commands.add("pretrain", pretrain)
    parser.add("prior", "a data set or a store", type=Path, nargs="*", metavar="PRIOR")
    parser.add_shared(preset="a preset that has a base policy (default: the default learner's)")
    parser.add_options(ComputeOptions)

    _add_run(commands.add("retrieve", retrieve))

    parser = commands.add("train", train)
    parser.add("run", "the name or folder of a run that `iwr retrieve` made", metavar="RUN")
    parser.add_data("the new location of the run's {}, if they have moved")
    parser.add_options(ComputeOptions)

    parser = commands.add("select", select, workspace=False)
    for name in ("demos", "prior"):
        about = f"the vectors of the {name}, as .npy or Parquet"
        parser.add(f"{name}_file", about, type=Path, metavar=name.upper())
    parser.add("--out", "the Parquet file to write", type=Path, required=True, metavar="FILE")
    parser.add_shared("rule", fraction="the fraction of the prior to keep (default: 0.01)")
    parser.add_shared("count", "threshold", "resample")
    parser.add_shared(bandwidth="the kernel's width, in multiples of Scott's factor (default: 4)")
    parser.add_shared("device")
    parser.add_shared(seed="the random seed of resampling and of the rule 'random'")


def add_sim(parser: Parser) -> None:
    about = "use the task's simulated demos, or its real ones (default: real, if it has any)"
    parser.add("--sim", about, action=BooleanOptionalAction)


def _add_run(parser: Parser) -> None:
    _add_lesson(parser)
    parser.add("--out", "the run's folder", parser.exclusive["out"], type=Path, metavar="RUN")
    parser.add_options(TrainingOptions)


def _add_lesson(parser: Parser, needs_task: bool = False) -> None:
    about = "learn from the workspace's demos of this task: its name or YAML file"
    parser.add("--task", about, required=needs_task)
    add_sim(parser)
    parser.add_data("data sets or stores with the {} (default: those in the workspace)")
    about = "your own embedding vectors: .npy or Parquet files with a row for each step"
    parser.add("--vectors", about, type=Path, nargs=2, metavar=("DEMOS", "PRIOR"))
    about = "which of the prior's tasks are relevant, for the report (default: labels/TASK.yaml)"
    parser.add("--labels", about, type=Path, metavar="FILE")
    about = "the cameras that the policy sees, or none (default: the preset's)"
    parser.add("--cameras", about, nargs="+", metavar="NAME")


@contextlib.contextmanager
def requested(arguments: Namespace) -> Iterator["Request"]:
    from iwr_core.learning import distributed
    from iwr_core.learning.device import gpu_memory_explained
    from iwr_core.learning.threads import sharing_cores
    from iwr_core.pipeline.runs.request import Request

    names = {field.name for field in dataclasses.fields(Request)}
    given = {k: v for k, v in vars(arguments).items() if k in names and v is not None}
    given = {k: tuple(v) if isinstance(v, list) else v for k, v in given.items()}
    given["workspace"] = Workspace.at(given.get("workspace")).for_arm(vars(arguments).get("sim"))
    request = Request(**given)
    with (
        distributed.process_group(request.compute().device),
        gpu_memory_explained(),
        sharing_cores(),
    ):
        yield request


def teach(arguments: Namespace) -> None:
    """Index the prior if necessary, retrieve from it, and train a policy.

    If it is interrupted, run the same command to resume.
    """
    from iwr_core.learning import distributed
    from iwr_core.pipeline import train
    from iwr_core.pipeline.runs import plan

    with requested(arguments) as request:
        if arguments.estimate:
            distributed.on_rank_zero(lambda: _estimate(request))
            return
        labels = request.relevance()
        with plan.planned_run(request) as run:
            train.train(run, request.workspace, request.compute(), labels)
        distributed.on_rank_zero(lambda: _report(run))


def _estimate(request: "Request") -> None:
    from iwr_core.pipeline.runs import demos, estimate, plan

    recipe, workspace, compute = plan.make_recipe(request), request.workspace, request.compute()
    data = demos.data_of(recipe, workspace)
    costs = estimate.Work.of(recipe, data, workspace, compute).estimate(compute)
    text = f"{costs}: {recipe.preset.title}, on {compute}, from {len(recipe.demos)} demos."
    print_result(Message("estimate", text))


def ablate(arguments: Namespace) -> None:
    """Teach a task four ways with one learner: no prior, the whole prior, L2 and IWR.

    It ends with the commands that compare them. Run the same command to resume.
    """
    from iwr_core.learning import distributed
    from iwr_core.pipeline import train
    from iwr_core.pipeline.runs.ablation import planned_ablation
    from iwr_core.pipeline.runs.folder import copy_identical_run

    with requested(arguments) as request, planned_ablation(request) as runs:
        labels = request.relevance()
        for number, run in enumerate(runs, 1):
            logger.info(f"Run {number} of {len(runs)}: {run.name}")
            if not distributed.exists(run.path / CHECKPOINT_FILE):
                _retrieve(run, request, labels)  # Only a run with the same selection is copied.
                distributed.on_rank_zero(partial(copy_identical_run, run, request.workspace))
            train.train(run, request.workspace, request.compute())
        distributed.on_rank_zero(lambda: _report_ablation(runs, request, arguments.workspace))


def _report_ablation(runs: list["Run"], request: "Request", workspace: str | None) -> None:
    from iwr_core.pipeline.runs.run import learned_in_simulator

    for run in runs:
        print_result(Output("run", str(run.path)))
    task, policy = request.task_file or runs[0].recipe.task, ",".join(run.name for run in runs)
    simulated = learned_in_simulator(runs[0].path, request.workspace)
    where = {"workspace": workspace} if workspace else {}
    given = {"task": task, "policy": policy} | where

    def show(command: str, form: str, values: dict[str, str]) -> None:
        print(f"  iwr {command}", *(shlex.quote(form % pair) for pair in values.items()))

    print(f"Evaluate them on the {'simulated' if simulated else 'real'} arm:")
    show("up evaluate", "%s:=%s", given | {"sim": str(simulated).lower()})
    if simulated:
        print("Or do that without ROS:")
        show("eval", "--%s=%s", given)
    print("Then make the table:")
    show("table", "--%s=%s", where)


def index(arguments: Namespace) -> None:
    """Embed a prior's steps and fit their density, once for all tasks.

    If the embedding has an encoder, that is trained first.
    """
    from iwr_core.data.labels import LABEL_KIND

    with requested(arguments) as request:
        has_poses = (prior := _prior_of(request)).store.label_kind == LABEL_KIND
        has_camera = any(entry.cameras for entry in prior.entries)
        _index(request.suited_to(has_poses, has_camera), prior)


def pretrain(arguments: Namespace) -> None:
    """Train a base policy on a prior and index it, once for all tasks.

    A task then only fine-tunes that policy. If it is interrupted, run the same command to resume.
    """
    from iwr_core.learners.network.base import BasePolicy
    from iwr_core.learning import distributed

    with requested(arguments) as request:
        base = BasePolicy(prior := _prior_of(request), request.settings().policy, request.workspace)
        _index(request, prior)
        base.load(request.compute())
        distributed.on_rank_zero(lambda: print_result(Output("base", str(base.path))))


def _prior_of(request: "Request") -> "Steps":
    from iwr_core.data.store.steps import Steps
    from iwr_core.data.store.store import Store
    from iwr_core.learning import distributed
    from iwr_core.pipeline.runs.stores import as_store, prior_paths

    workspace, all_cameras = request.workspace, request.settings().needs_all_cameras
    paths = prior_paths(request.prior, workspace)
    return Steps(
        Store(distributed.on_rank_zero(lambda: as_store(paths, workspace, all_cameras).path))
    )


def _index(request: "Request", prior: "Steps") -> None:
    from iwr_core.learning import distributed
    from iwr_core.pipeline.index import LearnedIndex
    from iwr_core.pipeline.runs.estimate import Work
    from iwr_core.pipeline.runs.plan import adapted_to

    preset, compute = adapted_to(request.settings(), prior.store), request.compute()
    made = LearnedIndex(prior, preset.embedding, request.workspace, compute)
    logger.info(f"Using the {preset.title}, on {compute}.")
    Work(made.encoder).announce(compute)
    made.log_density(preset.retrieval)
    distributed.on_rank_zero(lambda: print_result(Output("index", str(made.path))))


def retrieve(arguments: Namespace) -> None:
    """Score the prior's steps against the demos, keep the best, and write a report on them.

    No policy is trained. The scores are reused if you change --fraction, --count or --threshold.
    """
    from iwr_core.learning import distributed
    from iwr_core.pipeline.runs import plan

    with requested(arguments) as request:
        labels = request.relevance()
        with plan.planned_run(request) as run:
            logger.info(f"Using the {run.recipe.preset.title}, on {request.compute()}.")
            _retrieve(run, request, labels)
        distributed.on_rank_zero(lambda: _report(run))


def _retrieve(run: "Run", request: "Request", labels: "Relevance | None") -> None:
    from iwr_core.pipeline import retrieve
    from iwr_core.pipeline.runs import demos, estimate

    workspace, compute = request.workspace, request.compute()
    data = demos.data_of(run.recipe, workspace)
    estimate.Work(estimate.Work.of(run.recipe, data, workspace, compute).encoder).announce(compute)
    retrieve.retrieve(run, data, workspace, compute, labels)


def train(arguments: Namespace) -> None:
    """Train a run's policy, or resume its training."""
    from iwr_core.learning import distributed
    from iwr_core.pipeline import train
    from iwr_core.pipeline.runs import plan

    with requested(arguments) as request, plan.reopened_run(arguments.run, request) as run:
        train.train(run, request.workspace, request.compute())
        distributed.on_rank_zero(lambda: _report(run))


def select(arguments: Namespace) -> None:
    """Score and select among your own embedding vectors, for use in another pipeline.

    Each file is a table with a row for each step.
    """
    from iwr_core.learning import distributed
    from iwr_core.pipeline.retrieve import select_vectors
    from iwr_core.retrieval.config import RetrievalConfig

    with requested(arguments) as request:
        files = arguments.demos_file, arguments.prior_file, arguments.out
        config, device = request.retrieval(RetrievalConfig()), request.compute().device
        request.warn_of_unused_amount(config.rule)
        logger.info(f"Scoring by the rule {config.rule}, on {device.type}.")
        kept = select_vectors(*files, config, request.seed, device)
        distributed.on_rank_zero(
            lambda: print(f"{arguments.out}: {kept.sum():,} of {len(kept):,} rows kept")
        )


def _report(run: "Run") -> None:
    from iwr_core.pipeline.runs.run import RETRIEVAL_FILES

    for kind, file in RETRIEVAL_FILES.items():
        if (run.path / file).is_file():
            print_result(Output(kind, str(run.path / file)))
    if report := run.learners_report:
        print_result(Output(run.recipe.learner.name, str(report)))
    print_result(Output("run", str(run.path)))
