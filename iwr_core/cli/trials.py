"""`iwr eval`, and the commands that work on an evaluation: results, correct, rescore and table."""

import contextlib
import json
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from iwr_core.cli.parser import Commands, whole_number
from iwr_core.cli.results import print_table
from iwr_core.common.errors import IwrError, logger, require, require_known
from iwr_core.common.files import locked, write_atomically
from iwr_core.common.workspace import Workspace, listed
from iwr_core.evaluation.folder import Folder
from iwr_core.evaluation.options import ANY_POLICY, TrialOptions

if TYPE_CHECKING:
    from iwr_core.evaluation.log import TrialLog
    from iwr_core.evaluation.statistics.analysis import Analysis

_WHICH = "the evaluation's name or folder"


def register(commands: Commands) -> None:
    parser = commands.add("eval", evaluate)
    about = f"the policies to score and compare: {ANY_POLICY} (default: the task's newest run)"
    parser.add("--policy", about, nargs="+", action="extend", metavar="RUN")
    parser.add("--task", "the task's name or YAML file (default: the policy's own)")
    parser.add_options(TrialOptions)
    parser.add_count("--executed-steps", "the steps between predictions (default: the policy's)")
    parser.add_switch("--log-only", "write only the trial log: no recording, video or report")
    parser.add_shared("name", "device", seed="the random seed of the start conditions")
    parser.add_json()

    parser = commands.add("results", results)
    parser.add("evaluation", _WHICH, nargs="?", metavar="EVALUATION")
    parser.add_switch("--unblind", "show an unfinished blind evaluation, and log that you did")
    parser.add_json()

    parser = commands.add("correct", correct)
    parser.add("evaluation", _WHICH, metavar="EVALUATION")
    parser.add("trial", "the trial's label, such as 007, or 007-2 for its repeat", metavar="TRIAL")
    verdict = parser.add_mutually_exclusive_group(required=True)
    about = "the number of sub-goals reached; reaching all of them is a success"
    parser.add("--reached", about, verdict, type=whole_number(0), metavar="N")
    parser.add("--void", "the rig was at fault, so repeat the trial", verdict, metavar="REASON")
    parser.add("--failure", "how it failed, such as dropped (default: unchanged)", metavar="KIND")
    parser.add("--note", "the reason for the correction", default="")

    parser = commands.add("rescore", rescore)
    parser.add("evaluation", _WHICH, metavar="EVALUATION")
    parser.add("--scores", "log the second scorer's scores.json", type=Path, metavar="FILE")

    parser = commands.add("table", table)
    about = "the evaluations' names or folders (default: all that are finished)"
    parser.add("evaluations", about, nargs="*", metavar="EVALUATION")
    about = "put a run or a method in the row with this title"
    parser.add("--row", about, action="append", default=[], metavar="RUN=TITLE")
    about = "write NAME.md and NAME.tex (default: evaluations/table)"
    parser.add("--out", about, type=Path, metavar="NAME")


def evaluate(arguments: Namespace) -> None:
    """Score or compare policies in the simulator, without ROS and on all cores.

    If it is interrupted, run the same command to resume.
    """
    from iwr_core.evaluation.evaluation import Evaluation
    from iwr_core.evaluation.simulated.trials import simulate

    options = TrialOptions(**{name: vars(arguments)[name] for name in TrialOptions.declared()})
    workspace = Workspace.at(arguments.workspace)
    policies = [name for names in arguments.policy or [] for name in listed(names)]
    evaluation = Evaluation.planned(
        workspace,
        policies,
        arguments.task,
        name=arguments.name,
        execution={"mode": options.mode, "executed_steps": arguments.executed_steps},
        resume=options.resume,
        trials=options.trials,
        seed=arguments.seed,
        stop_early=options.stop_early,
        delay_s=options.delay,
    )
    analysis = simulate(evaluation, arguments.device, keep=not arguments.log_only)
    first = next(iter(evaluation.policies))
    _show(evaluation.folder, analysis, arguments.json, not arguments.log_only, first)


def _show(
    folder: Folder, analysis: "Analysis", as_json: bool, reported: bool, first: str | None = None
) -> None:
    if not as_json:
        print(f"Report: {folder.report}" if reported else f"Trial log: {folder.log}")
        print("\n".join(analysis.lines()))
        return
    policies = {
        result.policy.weights: {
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
        "cautions": analysis.cautions(),
    }
    print(json.dumps(summary))


@contextlib.contextmanager
def _opened(arguments: Namespace) -> Iterator[tuple[Folder, "TrialLog"]]:
    from iwr_core.evaluation.log import TrialLog

    folder = Folder.find(arguments.evaluation, Workspace.at(arguments.workspace))
    with locked(folder.path):
        yield folder, TrialLog(folder.log)


def _blind_trials_left(log: "TrialLog") -> int:
    """How many trials must still run before a blind evaluation may show its results."""
    from iwr_core.evaluation.schedule import pending

    return len(pending(log)) if log.plan.blind else 0


def _rewrite_report(folder: Folder, log: "TrialLog", workspace: Workspace) -> None:
    from iwr_core.evaluation.evaluation import conclude

    if not _blind_trials_left(log):
        _show(folder, conclude(folder, log, workspace), as_json=False, reported=True)


def results(arguments: Namespace) -> None:
    """Write an evaluation's report and print its results. With no name, list the evaluations."""
    from iwr_core.evaluation.evaluation import conclude

    if arguments.evaluation is None:
        _list(Workspace.at(arguments.workspace), arguments.json)
        return
    with _opened(arguments) as (folder, log):
        left = _blind_trials_left(log)
        require(
            arguments.unblind or not left,
            f"{folder.name} is blind, and has trials to go ({left}). Finish it. Or add "
            "--unblind, which its report will then mention.",
        )
        analysis = conclude(folder, log, Workspace.at(arguments.workspace))
        _show(folder, analysis, arguments.json, reported=True)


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
    """Correct a trial's score, or void it. The log keeps the original score too."""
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
        _rewrite_report(folder, log, Workspace.at(arguments.workspace))


def rescore(arguments: Namespace) -> None:
    """Have a second person score the videos, without knowing which policy ran."""
    from iwr_core.evaluation.report.rescoring import read_opinions, write_pack

    with _opened(arguments) as (folder, log):
        if arguments.scores is None:
            page = write_pack(folder, log)
            print(f"Give the folder {page.parent} to the second scorer, to open {page.name}.")
            print("It saves scores.json. Then run this command again, with --scores FILE.")
            return
        log.append(*(opinions := read_opinions(arguments.scores, log)))
        print(f"New scores logged: {len(opinions)}.")
        _rewrite_report(folder, log, Workspace.at(arguments.workspace))


def table(arguments: Namespace) -> None:
    """Merge evaluations into a table of methods by tasks, in Markdown and LaTeX."""
    from iwr_core.evaluation.log import TrialLog
    from iwr_core.evaluation.report.table import Table
    from iwr_core.evaluation.statistics.analysis import Analysis
    from iwr_core.evaluation.trainings import trainings_in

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
        require_known("run or method", name, known)
    merged = Table(analyses, rows, trainings_in(workspace, [Folder(path) for path in analyses]))
    out = arguments.out or workspace.evaluations / "table"
    require(out.name not in ("", ".."), f"--out is {out}. Give a file's name, as in paper/table.")
    stem = out.stem if out.suffix in (".md", ".tex") else out.name
    for suffix, text in ((".md", merged.markdown()), (".tex", merged.latex())):
        write_atomically(out.with_name(stem + suffix), text)
    print(merged.markdown(), end="")
    logger.info(f"Wrote {out.with_name(stem)}.md and .tex")
