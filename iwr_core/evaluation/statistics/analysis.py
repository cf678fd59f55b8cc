"""What an evaluation's trials show."""

import itertools
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from iwr_core.evaluation import schedule, sequential, statistics
from iwr_core.evaluation.folder import Identity
from iwr_core.evaluation.log import Trial, TrialLog
from iwr_core.evaluation.plan import Entrant
from iwr_core.evaluation.statistics import ALPHA, Score

_SEVENTY_AGAINST_FIFTY = 35, 15, 100  # only one succeeds, only the other, of 100 conditions


@dataclass(frozen=True)
class Result:
    """One policy's."""

    name: str
    method: str
    entrant: Entrant
    trials: Mapping[int, Trial]  # by condition

    @property
    def score(self) -> Score:
        return Score(sum(trial.success for trial in self.trials.values()), len(self.trials))

    def reaching(self, subgoals: int) -> Score:
        reached = [trial.verdict.reached >= subgoals for trial in self.trials.values()]
        return Score(sum(reached), len(reached))

    def measured(self, figure: str, successes_only: bool = False) -> list[float]:
        """A field of each trial's End, where it has a value."""
        trials = (trial for trial in self.trials.values() if trial.success or not successes_only)
        return [value for t in trials if (value := getattr(t.end, figure, None)) is not None]


@dataclass(frozen=True)
class Pair:
    """Two policies, at the conditions that both have met."""

    a: Result
    b: Result

    @cached_property
    def outcomes(self) -> list[tuple[bool, bool]]:
        both = sorted(self.a.trials.keys() & self.b.trials.keys())
        return [(self.a.trials[c].success, self.b.trials[c].success) for c in both]

    @property
    def split(self) -> tuple[int, int]:
        """At how many only a succeeded, and only b."""
        return self.outcomes.count((True, False)), self.outcomes.count((False, True))

    @property
    def interleaved(self) -> bool:
        return self.a.entrant.round == self.b.entrant.round

    @property
    def evidence(self) -> list[float]:
        return sequential.evidence(self.outcomes)

    @property
    def chance(self) -> float:
        return statistics.chance_of_beating(self.a.score, self.b.score)

    def p_value(self, anytime: bool) -> float:
        return sequential.anytime_p(self.evidence) if anytime else statistics.mcnemar(*self.split)


@dataclass(frozen=True)
class Comparison:
    pair: Pair
    p: float
    p_holm: float
    conditions_to_tell: int | None

    @property
    def differ(self) -> bool:
        return self.p_holm <= ALPHA

    def __str__(self) -> str:
        a, b, pairs = self.pair.a.name, self.pair.b.name, len(self.pair.outcomes)
        p = "p < 0.001" if self.p_holm < 0.001 else f"p = {self.p_holm:.3f}"
        late = "" if self.pair.interleaved else " They were not interleaved."
        if self.differ:
            return f"{a} is better than {b} ({p}).{late}"
        if self.conditions_to_tell is None:
            needed = statistics.conditions_to_tell(*_SEVENTY_AGAINST_FIFTY)
            advice = f"They look level. To tell 70% from 50% takes about {needed} trials each."
        else:  # Adding to this one would void its test.
            advice = (
                "If the gap is as it looks, a new evaluation of about "
                f"{max(self.conditions_to_tell, pairs)} trials each would show it."
            )
        return f"{a} and {b} are not shown to differ ({p}). {advice}{late}"


class Analysis:
    def __init__(self, log: TrialLog, identities: Mapping[str, Identity]) -> None:
        self.log, self.plan = log, log.plan
        self.conditions, self.trials_left = schedule.conditions(log), len(schedule.pending(log))
        counted, uses = schedule.counted(log), Counter(i.name for i in identities.values())
        self.results = []
        for entrant in self.plan.policies:
            weights = entrant.weights
            known = identities.get(weights) or Identity(name=weights, method=weights)
            name = known.name + (f" ({weights[:6]})" if uses[known.name] > 1 else "")
            self.results.append(Result(name, known.method, entrant, counted[weights]))

    @property
    def anytime_because(self) -> str:
        """Why the number of trials may depend on their outcomes, which voids McNemar's test."""
        if self.plan.stop_early:
            return "the plan allowed an early stop"
        if self.trials_left:
            return "the evaluation is not finished"
        planned = [revision.plan for revision in self.log.revisions if not revision.after_trials]
        if planned[-1].trials != self.plan.trials:
            return "the number of trials was changed after some had run"
        return ""

    @cached_property
    def comparisons(self) -> list[Comparison]:
        """Of every two policies, with the one that did better first."""
        pairs = [Pair(a, b) for a, b in itertools.combinations(self.results, 2)]
        pairs = [p if p.split[0] >= p.split[1] else Pair(p.b, p.a) for p in pairs if p.outcomes]
        p_values = [pair.p_value(anytime=bool(self.anytime_because)) for pair in pairs]
        return [
            Comparison(
                pair,
                p,
                p_holm,
                statistics.conditions_to_tell(*pair.split, len(pair.outcomes), ALPHA / len(pairs)),
            )
            for pair, p, p_holm in zip(pairs, p_values, statistics.holm(p_values), strict=True)
        ]

    def lines(self) -> list[str]:
        """The results, for a terminal or the console."""
        kind = "Simulated score" if self.plan.simulated else "Score"
        if len(self.results) == 1:
            return [f"{kind}: {self.results[0].score}"]
        scores = [f"{kind} of {result.name}: {result.score}" for result in self.results]
        stop = (
            f"The sequential test stopped it after {self.conditions} of {self.plan.trials} trials."
        )
        return (
            scores + [stop] * (self.conditions < self.plan.trials) + [*map(str, self.comparisons)]
        )
