"""An evaluation's plan, which is written to the log before the first trial."""

import dataclasses
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

from iwr_core.common.config import check_range, flattened
from iwr_core.common.errors import require
from iwr_core.common.files import digest
from iwr_core.evaluation.statistics.scores import MAX_CONDITIONS
from iwr_core.robot.execution import Execution
from iwr_core.robot.rig import Rig
from iwr_core.robot.task import Task

Scorer = Literal["operator", "simulator"]

MAX_POLICIES = 12


@dataclass(frozen=True, kw_only=True)
class PlannedPolicy:
    weights: str  # The checkpoint's hash. The run's name stays out of the log, for blinding.
    execution: Execution
    round: int = 0  # Policies of one round are interleaved. Those added later get a new round.


@dataclass(frozen=True, kw_only=True)
class Plan:
    task: Task
    rig: Rig
    policies: tuple[PlannedPolicy, ...]
    trials: int = 20  # For each policy, with one trial at each numbered start condition.
    seed: int = 0
    stop_early: bool = False
    simulated: bool = True
    scorer: Scorer = "simulator"
    over_ros: bool = False
    delay_s: float | None = 0.1  # The simulated inference latency, or None for the measured one.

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

    def policy(self, weights: str) -> PlannedPolicy:
        return next(policy for policy in self.policies if policy.weights == weights)

    def order(self, conditions: int) -> Iterator[tuple[int, str]]:
        """Yields every (condition, policy) pair. The policies are shuffled for each condition."""
        for number in sorted({policy.round for policy in self.policies}):
            hashes = [policy.weights for policy in self.policies if policy.round == number]
            for condition in range(1, conditions + 1):
                draws = sorted((digest([self.seed, condition, p]), p) for p in hashes)
                yield from ((condition, weights) for _, weights in draws)

    def amended(self, asked: "Plan", begun: bool) -> "Plan":
        """Returns `asked` as the next revision of this plan. No policy is ever removed."""
        fixed = ("seed", "stop_early", "simulated", "scorer")
        changed = [key for key in fixed if getattr(self, key) != getattr(asked, key)]
        changed += ["task"] * (self.task.name != asked.task.name)
        changed += ["number of sub-goals"] * (len(self.task.stages) != len(asked.task.stages))
        require(
            not (changed and begun),
            f"This evaluation began with another {' and '.join(changed)}, which cannot change. "
            "Put that back, or start a new evaluation under another name.",
        )
        late = 1 + max(policy.round for policy in self.policies) if begun else 0
        policies = {policy.weights: policy for policy in self.policies}
        for policy in asked.policies:
            known = policies.get(policy.weights)
            policies[policy.weights] = dataclasses.replace(
                policy, round=known.round if known else late
            )
        return dataclasses.replace(asked, policies=tuple(policies.values()))

    def changes_since(self, before: "Plan", names: Mapping[str, str]) -> list[str]:
        """Describes each difference. `names` gives each policy's name by its checkpoint's hash."""
        old, new = _settings(before, names), _settings(self, names)
        added = {p.weights for p in self.policies} - {p.weights for p in before.policies}
        return [f"{names[weights]} was added" for weights in sorted(added)] + [
            f"{key} was {old[key]}, and is now {value}"
            for key, value in new.items()
            if old.get(key, value) != value
        ]


def _settings(plan: Plan, names: Mapping[str, str]) -> dict[str, str]:
    content = dataclasses.asdict(plan)
    executions = {names[p["weights"]]: p["execution"] for p in content.pop("policies")}
    values = *flattened(content), *flattened(executions)
    return {key: json.dumps(value, ensure_ascii=False) for key, value in values}
