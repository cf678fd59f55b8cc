"""`iwr teach`, its three steps (`iwr index`, `iwr retrieve`, `iwr train`), and `iwr select`.

Each also runs under `torchrun`, whose processes then share the work.
"""

import contextlib
import dataclasses
import logging
from argparse import BooleanOptionalAction, Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from iwr_core.cli.parser import Commands, Parser, add_data, add_device, add_seed, whole_number
from iwr_core.common.workspace import Workspace
from iwr_core.embeddings.registry import NAMES

if TYPE_CHECKING:
    from iwr_core.pipeline.request import Request
    from iwr_core.pipeline.runs import Run

logger = logging.getLogger(__name__)


def register(commands: Commands) -> None:
    _add_run(parser := commands.add("teach", teach))
    parser.add_argument("--estimate", action="store_true", help="only say how long it would take")

    parser = commands.add("index", index)
    parser.add_argument("prior", type=Path, nargs="*", metavar="PRIOR", help="any source or store")
    _add_method(parser)

    _add_run(commands.add("retrieve", retrieve))

    parser = commands.add("train", train)
    parser.add_argument("run", metavar="RUN", help="a name or a folder that `iwr retrieve` made")
    add_data(parser, "where the run's {} now lie, if they have moved")
    add_steps(parser)
    add_compute(parser)

    parser = commands.add("select", select, workspace=False)
    for name in ("demos", "prior"):
        parser.add_argument(f"{name}_file", type=Path, metavar=name.upper(), help=".npy or Parquet")
    parser.add_argument(
        "--out", type=Path, required=True, metavar="FILE", help="a new Parquet file"
    )
    _add_rule(parser, "0.01")
    _add_bandwidth(parser)
    add_seed(parser, "resampling and random picks")
    add_device(parser)


def add_sim(parser: Parser) -> None:
    parser.add_argument(
        "--sim",
        action=BooleanOptionalAction,
        help="take a task's simulated demos, or its real ones (default: real, if it has any)",
    )


def add_steps(parser: Parser) -> None:
    parser.add_argument(
        "--steps", type=whole_number(1), metavar="N", help="cap each training stage"
    )


def add_compute(parser: Parser) -> None:
    add_device(parser)
    parser.add_argument(
        "--micro-batch",
        type=whole_number(1),
        metavar="N",
        help="the most samples in one pass, whose gradients add up (default: as many as fit)",
    )
    parser.add_argument(
        "--precision",
        choices=["float32", "bfloat16"],
        help="of training (default: bfloat16 on a GPU that has it)",
    )
    parser.add_argument("--compile", action="store_true", help="train through torch.compile")


def _add_bandwidth(parser: Parser) -> None:
    parser.add_argument(
        "--bandwidth", type=float, metavar="C", help="in multiples of Scott's factor (default: 4)"
    )


def _add_method(parser: Parser) -> None:
    parser.add_argument(
        "--preset",
        help="quick, lab, lab-small, bridge, robomimic, libero or a YAML file (default: lab with "
        "CUDA, else quick)",
    )
    parser.add_argument("--embedding", metavar="NAME", help=f"{', '.join(NAMES)} (default: br)")
    _add_bandwidth(parser)
    add_steps(parser)
    add_compute(parser)


def _add_rule(parser: Parser, fraction: str) -> None:
    parser.add_argument(
        "--rule",
        metavar="NAME",
        help="iwr (default), iwr-auto, iwr-pca, iwr-phases, iwr-loo, iwr-batched, iwr-released, "
        "density, l2, lse, strap, random, all, or none for the demos alone",
    )
    keep = parser.add_mutually_exclusive_group()
    keep.add_argument(
        "--fraction", type=float, help=f"the share of the prior to keep (default: {fraction})"
    )
    keep.add_argument("--count", type=whole_number(1), metavar="N", help="keep this many steps")
    keep.add_argument("--threshold", type=float, help="keep the steps that score above this")
    parser.add_argument(
        "--resample", action="store_true", help="draw the steps by weight, and not from the top"
    )


def _add_run(parser: Parser) -> None:
    parser.add_argument("--task", help="learn from the workspace's demos of this task")
    add_sim(parser)
    add_data(parser, "the {}: any sources or stores (default: the workspace's)")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--out", type=Path, metavar="RUN", help="the run's folder")
    where.add_argument(
        "--name", help="the run's name under runs/ (default: made from its settings)"
    )
    _add_rule(parser, "the preset's")
    parser.add_argument(
        "--vectors",
        type=Path,
        nargs=2,
        metavar=("DEMOS", "PRIOR"),
        help="your own, in place of an embedding: .npy or Parquet, with a row for each step",
    )
    parser.add_argument(
        "--labels",
        type=Path,
        metavar="FILE",
        help="the prior's relevant and mixed tasks, for the report (default: labels/TASK.yaml)",
    )
    parser.add_argument("--num-demos", type=whole_number(1), metavar="N", help="use the first N")
    parser.add_argument("--corrections", action="store_true", help="add the task's kept take-overs")
    parser.add_argument(
        "--cameras",
        nargs="+",
        metavar="NAME",
        help="for the policy, or none (default: the preset's)",
    )
    parser.add_argument(
        "--init", metavar="RUN", help="fine-tune this run, for a quarter of its steps"
    )
    add_seed(parser, "the policy's weights and batches")
    _add_method(parser)


@contextlib.contextmanager
def requested(arguments: Namespace) -> Iterator["Request"]:
    from iwr_core.learning import team
    from iwr_core.learning.device import gpu_memory_explained
    from iwr_core.pipeline.request import Request

    names = {field.name for field in dataclasses.fields(Request)}
    given = {k: v for k, v in vars(arguments).items() if k in names and v is not None}
    given = {k: tuple(v) if isinstance(v, list) else v for k, v in given.items()}
    given["workspace"] = Workspace.at(given.get("workspace")).for_arm(vars(arguments).get("sim"))
    request = Request(**given)
    with team.joined(request.compute().device), gpu_memory_explained():
        yield request


def teach(arguments: Namespace) -> None:
    """Index the prior if need be, retrieve from it, and train a policy.

    The same command resumes it.
    """
    from iwr_core.learning import team
    from iwr_core.pipeline import plan, train

    with requested(arguments) as request:
        if arguments.estimate:
            team.by_leader(lambda: _estimate(request))
            return
        labels, run = request.relevance(), team.by_leader(lambda: plan.plan_run(request))
        train.train(run, request.workspace, request.compute(), labels)
        team.by_leader(lambda: _report(run))


def _estimate(request: "Request") -> None:
    from iwr_core.pipeline import estimate, plan

    recipe, workspace, compute = plan.make_recipe(request), request.workspace, request.compute()
    costs = estimate.Work.of(recipe, plan.data_of(recipe, workspace), workspace, compute).estimate(
        compute
    )
    print(f"{costs}: preset {recipe.preset.name} on {compute}, from {len(recipe.demos)} demos.")


def index(arguments: Namespace) -> None:
    """Train the encoder on a prior, embed it and fit p_prior. Every later task reuses that."""
    from iwr_core.data.steps import Steps
    from iwr_core.data.store import Store
    from iwr_core.learning import team
    from iwr_core.pipeline.estimate import Work
    from iwr_core.pipeline.index import LearnedIndex
    from iwr_core.pipeline.plan import fitted
    from iwr_core.pipeline.stores import as_store, prior_paths

    with requested(arguments) as request:
        preset, workspace = request.settings(), request.workspace
        paths, all_cameras = prior_paths(request.prior, workspace), preset.needs_all_cameras
        store = Store(team.by_leader(lambda: as_store(paths, workspace, all_cameras).path))
        made = LearnedIndex(
            Steps(store), fitted(preset, store).embedding, workspace, request.compute()
        )
        logger.info(f"Preset {preset.name}, on {request.compute()}.")
        Work(made.encoder).announce(request.compute())
        made.log_density(preset.retrieval)
        team.by_leader(lambda: print(f"index      {made.path}"))


def retrieve(arguments: Namespace) -> None:
    """Score the prior's steps against the demos, keep the best, and write a report on them.

    The run is not trained. Another --fraction, --count or --threshold computes no score again.
    """
    from iwr_core.learning import team
    from iwr_core.pipeline import estimate, plan, retrieve

    with requested(arguments) as request:
        labels, run = request.relevance(), team.by_leader(lambda: plan.plan_run(request))
        data = plan.data_of(run.recipe, request.workspace)
        work = estimate.Work.of(run.recipe, data, request.workspace, compute := request.compute())
        estimate.Work(work.encoder).announce(compute)
        logger.info(f"Preset {run.recipe.preset.name}, on {compute}.")
        retrieve.retrieve(run, data, request.workspace, compute, labels)
        team.by_leader(lambda: _report(run))


def train(arguments: Namespace) -> None:
    """Train a run's policy, or resume its training."""
    from iwr_core.learning import team
    from iwr_core.pipeline import plan, train

    with requested(arguments) as request:
        run = team.by_leader(lambda: plan.plan_again(arguments.run, request))
        train.train(run, request.workspace, request.compute())
        team.by_leader(lambda: _report(run))


def select(arguments: Namespace) -> None:
    """Score and select among your own vectors, for a pipeline that is not IWR's.

    Each file is a table with a row for each step.
    """
    from iwr_core.learning import team
    from iwr_core.pipeline.select import select_vectors
    from iwr_core.retrieval.config import RetrievalConfig

    with requested(arguments) as request:
        files = arguments.demos_file, arguments.prior_file, arguments.out
        config, device = request.retrieval(RetrievalConfig()), request.compute().device
        request.warn_of_unused_amount(config.rule)
        logger.info(f"Scoring by the rule {config.rule}, on {device.type}.")
        kept = select_vectors(*files, config, request.seed, device)
        team.by_leader(lambda: print(f"{arguments.out}: {kept.sum():,} of {len(kept):,} rows kept"))


def _report(run: "Run") -> None:
    from iwr_core.pipeline.runs import REPORT_FILE, SELECTION_FILE, SHEET_FILE

    for name, file in {
        "selection": SELECTION_FILE,
        "sheet": SHEET_FILE,
        "report": REPORT_FILE,
    }.items():
        if (run.path / file).is_file():
            print(f"{name:11}{run.path / file}")
    print(f"run        {run.path}")
