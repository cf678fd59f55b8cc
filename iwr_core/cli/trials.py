"""`iwr eval`, and the commands that work on an evaluation: results, correct, rescore and table."""

import contextlib
import json
import logging
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from iwr_core.cli.parser import Commands, add_device, add_json, add_seed, whole_number
from iwr_core.cli.results import print_table
from iwr_core.common.errors import IwrError, require, unknown
from iwr_core.common.files import atomic, locked
from iwr_core.common.workspace import Workspace, listed
from iwr_core.evaluation.folder import Folder

if TYPE_CHECKING:
    from iwr_core.evaluation.analysis import Analysis
    from iwr_core.evaluation.log import TrialLog

_WHICH: dict[str, Any] = {"metavar": "EVALUATION", "help": "a name or a folder"}

logger = logging.getLogger(__name__)


def register(commands: Commands) -> None:
    parser = commands.add("eval", evaluate)
    parser.add_argument(
        "--policy",
        nargs="+",
        action="extend",
        metavar="RUN",
        help="names or folders; several are compared (default: the task's newest)",
    )
    parser.add_argument("--task", help="a name or a YAML file (default: the policy's own, or corn)")
    parser.add_argument(
        "--trials", type=whole_number(1), default=20, help="for each policy (default: 20)"
    )
    parser.add_argument(
        "--stop-early", action="store_true", help="once the sequential test tells them apart"
    )
    parser.add_argument("--name", help="the evaluation's (default: made from its plan)")
    parser.add_argument(
        "--delay",
        type=float,
        default=0.1,
        metavar="SECONDS",
        help="the robot time charged for each inference (default: 0.1)",
    )
    parser.add_argument(
        "--mode", choices=["stop-and-think", "overlapped"], help="(default: the run's)"
    )
    parser.add_argument(
        "--log-only", action="store_true", help="write no recording, video or report"
    )
    add_seed(parser, "the start conditions")
    add_device(parser)
    add_json(parser)

    parser = commands.add("results", results)
    parser.add_argument("evaluation", nargs="?", **_WHICH)
    parser.add_argument(
        "--unblind", action="store_true", help="before a blind one has finished; this is logged"
    )
    add_json(parser)

    parser = commands.add("correct", correct)
    parser.add_argument("evaluation", **_WHICH)
    parser.add_argument("trial", metavar="TRIAL", help="such as 007, or 007-2 for its repeat")
    verdict = parser.add_mutually_exclusive_group(required=True)
    verdict.add_argument(
        "--reached", type=whole_number(0), metavar="N", help="sub-goals; all of them is a success"
    )
    verdict.add_argument("--void", metavar="REASON", help="the rig's fault; the trial runs again")
    parser.add_argument("--failure", metavar="KIND", help="such as dropped (default: as it was)")
    parser.add_argument("--note", default="", help="why")

    parser = commands.add("rescore", rescore)
    parser.add_argument("evaluation", **_WHICH)
    parser.add_argument("--scores", type=Path, metavar="FILE", help="log what the page saved")

    parser = commands.add("table", table)
    parser.add_argument(
        "evaluations", nargs="*", metavar="EVALUATION", help="(default: all that are finished)"
    )
    parser.add_argument(
        "--row",
        action="append",
        default=[],
        metavar="RUN=TITLE",
        help="put a run, or a method, in the row of that title",
    )
    parser.add_argument(
        "--out", type=Path, metavar="NAME", help="for .md and .tex (default: evaluations/table)"
    )


def evaluate(arguments: Namespace) -> None:
    """Score or compare policies in the simulator, without ROS and on all cores.

    The same command resumes it.
    """
    from iwr_core.pipeline.evaluation import Evaluation, task_of
    from iwr_core.pipeline.simulate import simulate
    from iwr_core.robot.rig import load_rig
    from iwr_core.robot.task import load_task

    require(0 <= arguments.delay <= 5, f"--delay is {arguments.delay}. Give 0 to 5 seconds.")
    workspace = Workspace.at(arguments.workspace)
    policies = [name for names in arguments.policy or [] for name in listed(names)]
    evaluation = Evaluation.planned(
        workspace,
        policies,
        load_task(arguments.task, workspace.root)
        if arguments.task
        else task_of(policies, workspace),
        load_rig("sim", workspace.root),
        name=arguments.name,
        execution={"mode": arguments.mode},
        trials=arguments.trials,
        seed=arguments.seed,
        stop_early=arguments.stop_early,
        delay_s=arguments.delay,
    )
    analysis = simulate(evaluation, arguments.device, keep=not arguments.log_only)
    first = next(iter(evaluation.runs))
    _show(evaluation.folder, analysis, arguments.json, not arguments.log_only, first)


def _show(
    folder: Folder, analysis: "Analysis", as_json: bool, reported: bool, first: str | None = None
) -> None:
    if not as_json:
        print(f"Report: {folder.report}" if reported else f"Trial log: {folder.log}")
        print("\n".join(analysis.lines()))
        return
    policies = {
        result.entrant.weights: {
            "policy": result.name,
            "method": result.method,
            "successes": result.score.successes,
            "trials": result.score.trials,
            "interval": result.score.interval,
            "succeeded": [condition for condition, trial in result.trials.items() if trial.success],
            "reached": [trial.verdict.reached for trial in result.trials.values()],
        }
        for result in analysis.results
    }
    comparisons = [
        {
            "a": c.pair.a.name,
            "b": c.pair.b.name,
            "only_a": c.pair.split[0],
            "only_b": c.pair.split[1],
            "test": "sequential" if analysis.anytime_because else "mcnemar",
            "p": c.p,
            "p_holm": c.p_holm,
            "chance_a_is_better": c.pair.chance,
            "trials_to_tell": c.conditions_to_tell,
            "interleaved": c.pair.interleaved,
        }
        for c in analysis.comparisons
    ]
    plan = analysis.plan
    summary = policies[first or plan.policies[0].weights] | {
        "task": plan.task.name,
        "simulated": plan.simulated,
        "seed": plan.seed,
        "folder": str(folder.path),
        "policies": list(policies.values()),
        "comparisons": comparisons,
    }
    print(json.dumps(summary))


@contextlib.contextmanager
def _opened(arguments: Namespace) -> Iterator[tuple[Folder, "TrialLog"]]:
    from iwr_core.evaluation.log import TrialLog

    folder = Folder.find(arguments.evaluation, Workspace.at(arguments.workspace))
    with locked(folder.path):
        yield folder, TrialLog(folder.log)


def _left_blind(log: "TrialLog") -> int:
    """The trials to go before the results may be shown."""
    from iwr_core.evaluation.schedule import pending

    return len(pending(log)) if log.plan.blind else 0


def _renew_report(folder: Folder, log: "TrialLog") -> None:
    from iwr_core.pipeline.evaluation import conclude

    if not _left_blind(log):
        _show(folder, conclude(folder, log), as_json=False, reported=True)


def results(arguments: Namespace) -> None:
    """Write an evaluation's report and print its results. With no name, list the evaluations."""
    from iwr_core.pipeline.evaluation import conclude

    if arguments.evaluation is None:
        _list(Workspace.at(arguments.workspace), arguments.json)
        return
    with _opened(arguments) as (folder, log):
        require(
            arguments.unblind or not _left_blind(log),
            f"{folder.name} is blind, and has trials to go ({_left_blind(log)}). Finish it. Or add "
            "--unblind, which its report will then mention.",
        )
        _show(folder, conclude(folder, log), arguments.json, reported=True)


def _readable(workspace: Workspace) -> Iterator[tuple[Folder, "TrialLog"]]:
    from iwr_core.evaluation.log import TrialLog

    for folder in Folder.all_in(workspace):
        try:
            yield folder, TrialLog(folder.log)
        except IwrError as error:
            logger.warning(error)


def _list(workspace: Workspace, as_json: bool) -> None:
    from iwr_core.evaluation.schedule import pending

    rows = [
        {
            "name": folder.name,
            "task": log.plan.task.name,
            "simulated": log.plan.simulated,
            "policies": len(log.plan.policies),
            "trials": log.plan.trials,
            "left": len(pending(log)),
            "begun": log.revisions[0].time,
        }
        for folder, log in _readable(workspace)
    ]
    if as_json:
        print(json.dumps(rows))
    elif rows:
        print_table(rows)
    elif Folder.all_in(demo := workspace.of_the_demo):
        print(
            f"{workspace.evaluations} has none. These are `iwr demo`'s, for --workspace {demo.root}"
        )
        _list(demo, as_json)
    else:
        print(f"There are no evaluations in {workspace.evaluations}. `iwr eval` makes one.")


def correct(arguments: Namespace) -> None:
    """Correct a trial's score, or void it. The log keeps both, and the report counts them."""
    from iwr_core.common.config import build
    from iwr_core.evaluation.entries import Verdict

    number, dash, attempt = arguments.trial.partition("-")
    label = number.zfill(3) + dash + attempt
    with _opened(arguments) as (folder, log):
        trial = log.trials.get(label)
        before = trial.verdict.failure if trial and trial.scored and not arguments.void else None
        fields = {"label": label, "reached": arguments.reached or 0, "void": arguments.void}
        fields |= {"failure": arguments.failure or before, "note": arguments.note}
        log.judge(build(Verdict, fields))
        done = "void. Run the evaluation again to repeat it" if arguments.void else "corrected"
        print(f"Trial {label} is {done}.")
        _renew_report(folder, log)


def rescore(arguments: Namespace) -> None:
    """Have a second person score the videos, blind."""
    from iwr_core.reports.rescoring import read_opinions, write_pack

    with _opened(arguments) as (folder, log):
        if arguments.scores is None:
            page = write_pack(folder, log)
            print(f"Give the folder {page.parent} to the second scorer, to open {page.name}.")
            print("It saves scores.json. Then run this command again, with --scores FILE.")
            return
        log.append(*(opinions := read_opinions(arguments.scores, log)))
        print(f"New scores logged: {len(opinions)}.")
        _renew_report(folder, log)


def table(arguments: Namespace) -> None:
    """Merge evaluations into a table of methods by tasks, in Markdown and LaTeX."""
    from iwr_core.evaluation.analysis import Analysis
    from iwr_core.evaluation.log import TrialLog
    from iwr_core.pipeline.evaluation import trainings_in
    from iwr_core.reports.trial_table import Table

    workspace, analyses = Workspace.at(arguments.workspace), {}
    named = [Folder.find(name, workspace) for name in arguments.evaluations]
    for folder, log in [(f, TrialLog(f.log)) for f in named] or _readable(workspace):
        analysis = Analysis(log, folder.identities())
        require(not (named and analysis.trials_left), f"{folder.name} is not finished. Finish it.")
        if analysis.trials_left:
            logger.warning(f"{folder.name} is not finished, and is left out.")
        else:
            analyses[folder.path.resolve()] = analysis
    require(analyses, f"{workspace.evaluations} holds no finished evaluation. Run or name some.")
    known = {name for a in analyses.values() for r in a.results for name in (r.name, r.method)}
    rows = {}
    for row in arguments.row:
        name, _, rows[name] = row.partition("=")
        require(rows[name].strip(), f"--row is {row!r}. Write RUN=TITLE, as in br-iwr=IWR.")
        if name not in known:
            raise unknown("run or method", name, known)
    merged = Table(analyses, rows, trainings_in(workspace, [Folder(path) for path in analyses]))
    out = arguments.out or workspace.evaluations / "table"
    require(out.name not in ("", ".."), f"--out is {out}. Give a file's name, as in paper/table.")
    stem = out.stem if out.suffix in (".md", ".tex") else out.name
    for suffix, text in ((".md", merged.markdown()), (".tex", merged.latex())):
        with atomic(out.with_name(stem + suffix)) as draft:
            draft.write_text(text, encoding="utf-8", errors="replace")
    print(merged.markdown(), end="")
    logger.info(f"Wrote {out.with_name(stem)}.md and .tex")
