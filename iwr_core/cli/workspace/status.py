"""What a workspace holds, and the next command for each task."""

import shlex
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from iwr_core.cli.results import table_lines
from iwr_core.cli.workspace.disk import bytes_in, size_text
from iwr_core.cli.workspace.scores import Tally, tallies, weights_of
from iwr_core.common.errors import IwrError, logger
from iwr_core.common.files import read_json, visible
from iwr_core.common.progress import counted
from iwr_core.common.recorded import CORRECTIONS, holds_demos, holds_simulated
from iwr_core.common.workspace import Workspace
from iwr_core.data.recording.recorder import kept_episodes
from iwr_core.data.store.store import MANIFEST, PLAN, Store
from iwr_core.evaluation.diagnosis.proposals import pending_proposals
from iwr_core.pipeline.runs.run import RUN, RUN_FILE, method_of
from iwr_core.pipeline.runs.scoring import find_task

Row = dict[str, Any]

_DEMOS = "demos", "demos-sim", "demos-real"
_ROLLOUTS = "rollouts", "rollouts-sim", "rollouts-real"
_FOLDERS = (
    *_DEMOS,
    *_ROLLOUTS,
    "priors",
    "indexes",
    "runs",
    "evaluations",
    "sweeps",
    "cache",
    "demo",
)
_SHOWN_RUNS = 10


def status_of(workspace: Workspace) -> Row:
    indexes, evaluations = indexes_of(workspace), sorted(tallies(workspace), key=lambda t: t.begun)
    priors = list(_priors(workspace, indexes))
    demos, runs = _demos(workspace), _runs(workspace, evaluations)
    tasks = [
        {
            "name": task,
            "demos": demos.get(task, []),
            "runs": (own := [run for run in runs if run["task"] == task]),
            "next": _next(task, demos.get(task, []), own, priors, workspace),
        }
        for task in sorted({*demos, *(run["task"] for run in runs)})
    ]
    sizes = {name: bytes_in(workspace.root / name) for name in _FOLDERS}
    return {
        "workspace": str(workspace.root.resolve()),
        "tasks": tasks,
        "priors": priors,
        "evaluations": [
            {"name": t.folder.path.name, "task": t.task, "trials_left": t.trials_left}
            for t in evaluations
        ],
        "bytes": {name: size for name, size in sizes.items() if size},
        "next": None if tasks else "iwr up collect task:=corn" if priors else "iwr demo",
    }


def indexes_of(workspace: Workspace) -> dict[str, str | None]:
    """The fingerprint of each index's or base policy's prior. An unfinished one has none."""
    found = dict[str, str | None].fromkeys(path.name for path in visible(workspace.indexes))
    for pattern in ("*/index.json", "*/base.json"):
        for path in workspace.indexes.glob(pattern):
            try:
                found[path.parent.name] = str(read_json(path)["prior"])
            except (IwrError, KeyError, TypeError):
                logger.warning(f"{path} is damaged. It is made again when it is next needed.")
    return found


def _priors(workspace: Workspace, indexes: dict[str, str | None]) -> Iterator[Row]:
    for path in visible(workspace.priors):
        if not any((path / name).is_file() for name in (MANIFEST, PLAN)):
            continue
        row: Row = {"name": path.name, "episodes": None, "steps": None, "indexes": []}
        try:
            store = Store(path)
            own = [name for name, prior in indexes.items() if prior == store.fingerprint]
            row |= {"episodes": len(store.entries), "steps": store.steps, "indexes": own}
        except IwrError as error:
            logger.warning(error)
        yield row | {"bytes": bytes_in(path)}


def _demos(workspace: Workspace) -> dict[str, list[Row]]:
    """Demos in another format than IWR's recordings are not counted, as that can take long."""
    found = defaultdict[str, list[Row]](list)
    for folder in (path for kind in _DEMOS for path in visible(workspace.root / kind)):
        if folder.is_dir():
            found[folder.name].append(
                {
                    "folder": str(folder.relative_to(workspace.root)),
                    "kept": len(kept_episodes(folder)) or (None if holds_demos(folder) else 0),
                    "corrections": len(kept_episodes(folder / CORRECTIONS)),
                    "simulated": holds_simulated(folder),
                }
            )
    return found


def scores_of(weights: str | None, evaluations: list[Tally]) -> list[Row]:
    return [
        {"evaluation": tally.folder.path.name, "task": tally.task, "simulated": tally.simulated}
        | dict(zip(("successes", "trials"), tally.scores[weights], strict=True))
        for tally in evaluations
        if weights in tally.scores
    ]


def _runs(workspace: Workspace, evaluations: list[Tally]) -> list[Row]:
    """`list_runs` checks every setting, which takes most of a second for 200 runs."""
    rows = []
    for path in (path for path in visible(workspace.runs) if (path / RUN_FILE).is_file()):
        try:
            content = RUN.read(path / RUN_FILE)
            recipe, preset = content["recipe"], content["recipe"]["preset"]
            rows.append(
                {
                    "name": path.name,
                    "task": str(recipe["task"]),
                    "method": method_of(preset["embedding"]["name"], preset["retrieval"]["rule"]),
                    "demos": len(recipe["demos"]),
                    "created": str(content["created"]),
                    "trained": (weights := weights_of(path)) is not None,
                    "scores": scores_of(weights, evaluations),
                    "bytes": bytes_in(path),
                }
            )
        except (IwrError, KeyError, TypeError):
            logger.warning(f"the run {path.name} cannot be read. `iwr runs` says why.")
    return sorted(rows, key=lambda row: row["created"])


def _next(
    task: str, demos: list[Row], runs: list[Row], priors: list[Row], workspace: Workspace
) -> str:
    on_a_real_arm = any(folder["simulated"] is False for folder in demos)
    collect = shlex.join(["iwr", "up", "collect", f"task:={task}"])
    if not runs and all(folder["kept"] == 0 for folder in demos):
        return collect
    if runs and not runs[-1]["trained"]:
        return shlex.join(["iwr", "train", runs[-1]["name"]])
    paths = [workspace.root / folder["folder"] for folder in demos]
    newest_s = max((f.stat().st_mtime for p in paths for f in kept_episodes(p)), default=0)
    if not runs or newest_s > (workspace.runs / runs[-1]["name"] / RUN_FILE).stat().st_mtime:
        names = [prior["name"] for prior in priors if prior["episodes"]]
        prior = ["--prior", names[0]] * (len(names) > 1) if names else ["--rule", "none"]
        return shlex.join(["iwr", "teach", "--task", task, *prior])
    if not runs[-1]["scores"]:
        name = runs[-1]["name"]
        if on_a_real_arm:
            return shlex.join(["iwr", "up", "evaluate", f"task:={task}", f"policy:={name}"])
        if _has_a_scene(task, name, workspace):
            return shlex.join(["iwr", "eval", "--policy", name])
        return shlex.join(["iwr", "predict", name])
    if pending_proposals(workspace.for_arm(not on_a_real_arm), task):
        return collect
    return shlex.join(["iwr", "results", runs[-1]["scores"][-1]["evaluation"]])


def _has_a_scene(task: str, run: str, workspace: Workspace) -> bool:
    try:
        return bool((found := find_task(task, [workspace.runs / run], workspace)) and found.sim)
    except IwrError:
        return True  # `iwr eval` says what is wrong with its file.


def score_text(scores: list[Row]) -> str:
    return ", ".join(
        f"{score['successes']}/{score['trials']}" + " simulated" * score["simulated"]
        for score in scores
    )


def _demos_text(row: Row) -> str:
    kind = {True: "simulated ", False: "real ", None: ""}[row["simulated"]]
    demos = "demos" if row["kept"] is None else counted(row["kept"], f"{kind}demo")
    more = f" and {counted(row['corrections'], 'correction')}" if row["corrections"] else ""
    return f"{demos}{more} in {row['folder']}"


def as_text(status: Row) -> Iterator[str]:
    yield f"Workspace {status['workspace']}"
    for task in status["tasks"]:
        demos = "; ".join(map(_demos_text, task["demos"])) or "no demos here"
        yield f"\nTask {task['name']}: {demos}"
        if (older := len(task["runs"]) - _SHOWN_RUNS) > 0:
            yield f"  `iwr runs` also lists its {counted(older, 'older run')}."
        rows = [
            {
                "run": run["name"],
                "method": run["method"],
                "demos": run["demos"],
                "size": size_text(run["bytes"]),
                "scores": score_text(run["scores"])
                or ("none" if run["trained"] else "not trained"),
            }
            for run in task["runs"][-_SHOWN_RUNS:]
        ]
        yield from (f"  {line}" for line in table_lines(rows))
        yield f"  Next: {task['next']}"
    yield ""
    for prior in status["priors"]:
        steps = f"{prior['steps']:,} steps" if prior["steps"] else "not usable"
        indexes = ", ".join(prior["indexes"]) or "none yet"
        yield f"Prior {prior['name']}: {steps}, {size_text(prior['bytes'])}. Indexes: {indexes}"
    if not status["priors"]:
        yield "There is no prior. `iwr import` or `iwr sim-prior` makes one."
    for each in status["evaluations"]:
        if each["trials_left"]:
            yield f"Evaluation {each['name']} has {counted(each['trials_left'], 'trial')} to go."
    if sizes := status["bytes"]:
        yield f"On disk: {', '.join(f'{name} {size_text(size)}' for name, size in sizes.items())}"
    if status["next"]:
        yield f"Next: {status['next']}"
