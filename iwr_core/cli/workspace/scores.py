"""The scores in a workspace's trial logs, read quickly enough to list hundreds."""

import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from iwr_core.common.errors import logger
from iwr_core.common.files import read_json
from iwr_core.common.workspace import CHECKPOINT_FILE, Workspace
from iwr_core.evaluation.folder import Folder


@dataclass(frozen=True)
class Tally:
    folder: Folder
    task: str
    simulated: bool
    begun: str
    trials_left: int
    policies: list[str]  # Their checkpoints' hashes.
    scores: dict[str, tuple[int, int]]  # Successes and trials. It is empty while it is blind.


def weights_of(run: Path) -> str | None:
    path = run / CHECKPOINT_FILE
    try:
        return str(read_json(path)["weights"])
    except (OSError, ValueError, KeyError, TypeError):
        return None


def tallies(workspace: Workspace) -> Iterator[Tally]:
    for folder in Folder.all_in(workspace):
        try:
            yield _tally(folder)
        except (ValueError, KeyError, TypeError, IndexError, RecursionError):
            logger.warning(f"{folder.log} is damaged. `iwr results {folder.name}` says where.")


def _tally(folder: Folder) -> Tally:
    """`TrialLog` checks every entry, which takes ten times as long."""
    lines = list(map(json.loads, folder.log.read_bytes().split(b"\n")[:-1]))
    plan = [line["plan"] for line in lines if "plan" in line][-1]
    verdicts = {line["verdict"]["label"]: line["verdict"] for line in lines if "verdict" in line}
    latest, conditions = {}, plan["trials"]
    if plan["stop_early"]:
        from iwr_core.evaluation import schedule
        from iwr_core.evaluation.log import TrialLog

        conditions = schedule.conditions(TrialLog(folder.log))
    for start in (line["start"] for line in lines if "start" in line):
        label = f"{start['number']:03d}" + f"-{start['attempt']}" * (start["attempt"] > 1)
        if start["condition"] <= conditions:
            latest[start["policy"], start["condition"]] = verdicts.get(label)
    scored = [(policy, v) for (policy, _), v in latest.items() if v and v["void"] is None]
    trials = Counter(policy for policy, _ in scored)
    successes = Counter(policy for policy, verdict in scored if verdict["failure"] is None)
    policies = [policy["weights"] for policy in plan["policies"]]
    left = conditions * len(policies) - len(scored)
    is_blind = left and plan["scorer"] == "operator" and len(policies) > 1
    scores = {} if is_blind else {policy: (successes[policy], trials[policy]) for policy in trials}
    about = plan["task"]["name"], plan["simulated"], lines[0]["time"]
    return Tally(folder, *about, left, policies, scores)
