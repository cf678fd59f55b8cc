"""What an evaluation will do. It is written down before the first trial."""

import dataclasses
import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

from iwr_core.common.config import check_range
from iwr_core.common.errors import require
from iwr_core.common.files import digest
from iwr_core.evaluation.statistics import MAX_CONDITIONS
from iwr_core.robot.execution import Execution
from iwr_core.robot.rig import Rig
from iwr_core.robot.task import Task

Scorer = Literal["operator", "simulator"]

MAX_POLICIES = 12


@dataclass(frozen=True, kw_only=True)
class Entrant:
    weights: str  # The checkpoint's hash. Its name is kept out of the plan and the log.
    execution: Execution
    round: int = 0  # Policies of one round are interleaved. One that is added later has its own.


@dataclass(frozen=True, kw_only=True)
class Plan:
    task: Task
    rig: Rig
    policies: tuple[Entrant, ...]
    trials: int = 20  # for each policy: one at each numbered start condition
    seed: int = 0
    stop_early: bool = False
    simulated: bool = True
    scorer: Scorer = "simulator"
    over_ros: bool = False
    delay_s: float | None = 0.1  # The time charged for each inference, or None on the wall clock.

    def __post_init__(self) -> None:
        check_range(self, 1, MAX_CONDITIONS, "trials")
        require(
            1 <= len(self.policies) <= MAX_POLICIES,
            f"{len(self.policies)} policies are named. Compare up to {MAX_POLICIES} at a time.",
        )
        require(
            len(self.policies) > 1 or not self.stop_early,
            "Only a comparison can stop early. Name two policies or more.",
        )

    @property
    def blind(self) -> bool:
        return self.scorer == "operator" and len(self.policies) > 1

    def scene(self, condition: int) -> str:
        return f"trial/{self.seed}/{condition}"

    def entrant(self, weights: str) -> Entrant:
        return next(entrant for entrant in self.policies if entrant.weights == weights)

    def order(self, conditions: int) -> Iterator[tuple[int, str]]:
        """Each condition with each policy. Their order is drawn anew for every condition."""
        for number in sorted({entrant.round for entrant in self.policies}):
            policies = [entrant.weights for entrant in self.policies if entrant.round == number]
            for condition in range(1, conditions + 1):
                draws = sorted((digest([self.seed, condition, p]), p) for p in policies)
                yield from ((condition, policy) for _, policy in draws)

    def amended(self, asked: "Plan", begun: bool) -> "Plan":
        """`asked`, as the next plan of this one's evaluation. No policy ever leaves it."""
        fixed = ("seed", "stop_early", "simulated", "scorer")
        changed = [key for key in fixed if getattr(self, key) != getattr(asked, key)]
        changed += ["task"] * (self.task.name != asked.task.name)
        changed += ["number of sub-goals"] * (len(self.task.stages) != len(asked.task.stages))
        require(
            not (changed and begun),
            f"This evaluation began with another {' and '.join(changed)}, which cannot change. "
            "Put that back, or start a new evaluation under another name.",
        )
        late = 1 + max(entrant.round for entrant in self.policies) if begun else 0
        policies = {entrant.weights: entrant for entrant in self.policies}
        for entrant in asked.policies:
            known = policies.get(entrant.weights)
            policies[entrant.weights] = dataclasses.replace(
                entrant, round=known.round if known else late
            )
        return dataclasses.replace(asked, policies=tuple(policies.values()))

    def changes_since(self, before: "Plan") -> list[str]:
        """In words, with each policy as its hash."""
        old, new = _flat(before), _flat(self)
        added = {p.weights for p in self.policies} - {p.weights for p in before.policies}
        return [f"{weights} was added" for weights in sorted(added)] + [
            f"{key} was {old[key]}, and is now {value}"
            for key, value in new.items()
            if old.get(key, value) != value
        ]


def _flat(plan: Plan) -> dict[str, str]:
    def leaves(path: str, value: Any) -> Iterator[tuple[str, str]]:
        if isinstance(value, dict):
            for key, inner in value.items():
                yield from leaves(f"{path}.{key}" if path else key, inner)
        else:
            yield path, json.dumps(value, ensure_ascii=False)

    content = dataclasses.asdict(plan)
    executions = {entrant["weights"]: entrant["execution"] for entrant in content.pop("policies")}
    return dict(leaves("", content | executions))
