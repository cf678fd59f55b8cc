"""The results of an evaluation: each policy's score, and the comparison of every pair."""

import itertools
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from iwr_core.evaluation import schedule
from iwr_core.evaluation.folder import Identity, Training
from iwr_core.evaluation.log import Trial, TrialLog
from iwr_core.evaluation.plan import PlannedPolicy
from iwr_core.evaluation.statistics import scores, sequential
from iwr_core.evaluation.statistics.scores import ALPHA, Score
from iwr_core.evaluation.trainings import leak_note

_SEVENTY_AGAINST_FIFTY = 35, 15, 100  # Only A succeeds, only B succeeds, all conditions.


@dataclass(frozen=True)
class Result:
    """The scored trials of one policy."""

    name: str
    method: str
    policy: PlannedPolicy
    trials: Mapping[int, Trial]  # by start condition
    training: Training | None = None

    @property
    def score(self) -> Score:
        return Score(sum(trial.success for trial in self.trials.values()), len(self.trials))

    def reaching(self, subgoals: int) -> Score:
        reached = [trial.verdict.reached >= subgoals for trial in self.trials.values()]
        return Score(sum(reached), len(reached))

    def failed(self, kind: str) -> list[Trial]:
        return [trial for trial in self.trials.values() if trial.verdict.failure == kind]

    def measured(self, figure: str, successes_only: bool = False) -> list[float]:
        """Returns that field of each trial's `End`, leaving out those that are None."""
        trials = (trial for trial in self.trials.values() if trial.success or not successes_only)
        return [value for t in trials if (value := getattr(t.end, figure, None)) is not None]


@dataclass(frozen=True)
class Pair:
    """Two policies, compared at the start conditions where both were scored."""

    a: Result
    b: Result

    @cached_property
    def outcomes(self) -> list[tuple[bool, bool]]:
        both = sorted(self.a.trials.keys() & self.b.trials.keys())
        return [(self.a.trials[c].success, self.b.trials[c].success) for c in both]

    @property
    def split(self) -> tuple[int, int]:
        """The number of conditions where only `a` succeeded, and where only `b` did."""
        return self.outcomes.count((True, False)), self.outcomes.count((False, True))

    @property
    def interleaved(self) -> bool:
        return self.a.policy.round == self.b.policy.round

    @property
    def evidence(self) -> list[float]:
        return sequential.evidence(self.outcomes)

    @property
    def chance(self) -> float:
        return scores.chance_of_beating(self.a.score, self.b.score)

    def p_value(self, anytime: bool) -> float:
        return sequential.anytime_p(self.evidence) if anytime else scores.mcnemar(*self.split)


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
            needed = scores.conditions_to_tell(*_SEVENTY_AGAINST_FIFTY)
            advice = f"They are close. Telling 70% from 50% takes about {needed} trials each."
        else:  # Adding trials to this evaluation would invalidate its test.
            advice = (
                "If the observed gap is real, a new evaluation of about "
                f"{max(self.conditions_to_tell, pairs)} trials each would show it."
            )
        return f"There is no significant difference between {a} and {b} ({p}). {advice}{late}"


class Analysis:
    def __init__(
        self,
        log: TrialLog,
        identities: Mapping[str, Identity],
        trainings: Mapping[str, Training] | None = None,
    ) -> None:
        self.log, self.plan = log, log.plan
        self.conditions, self.trials_left = schedule.conditions(log), len(schedule.pending(log))
        counted, uses = schedule.counted(log), Counter(i.name for i in identities.values())
        self.results = []
        for policy in self.plan.policies:
            weights = policy.weights
            known = identities.get(weights) or Identity(name=weights, method=weights)
            name = known.name + (f" ({weights[:6]})" if uses[known.name] > 1 else "")
            training = trainings.get(weights) if trainings else None
            self.results.append(Result(name, known.method, policy, counted[weights], training))

    @property
    def anytime_because(self) -> str:
        """Says why the number of trials may depend on the outcomes, which rules out McNemar."""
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
        """Compares every pair of policies. In each pair, the one that did better comes first."""
        pairs = [Pair(a, b) for a, b in itertools.combinations(self.results, 2)]
        pairs = [p if p.split[0] >= p.split[1] else Pair(p.b, p.a) for p in pairs if p.outcomes]
        p_values = [pair.p_value(anytime=bool(self.anytime_because)) for pair in pairs]
        needed = [
            scores.conditions_to_tell(*pair.split, len(pair.outcomes), ALPHA / len(pairs))
            for pair in pairs
        ]
        return list(map(Comparison, pairs, p_values, scores.holm(p_values), needed))

    def cautions(self) -> list[str]:
        """What a reader must know beside the scores: a leak, or a policy that failed or gave up."""
        cautions = [leak_note(r.name, t) for r in self.results if (t := r.training) and t.leak]
        for result, code in itertools.product(self.results, ("policy_error", "gave_up")):
            ends = (trial.end for trial in result.trials.values() if not trial.success)
            if own := Counter(end.ended_by for end in ends if end and end.ended_by_code == code):
                cautions.append(
                    f"Of {len(result.trials)} trials of {result.name}, {own.total()} ended early"
                    f"{', mostly' * (len(own) > 1)} by {own.most_common(1)[0][0]}."
                )
        return cautions

    def lines(self) -> list[str]:
        """Returns the results as lines of text, for a terminal or the console."""
        kind = "Simulated score" if self.plan.simulated else "Score"
        kind += " for taking nothing" * self.plan.task.item_is_absent
        if len(self.results) == 1:
            return [*self.cautions(), f"{kind}: {self.results[0].score}"]
        each = [f"{kind} of {result.name}: {result.score}" for result in self.results]
        if (done := self.conditions) < self.plan.trials:
            each += [f"The sequential test stopped it after {done} of {self.plan.trials} trials."]
        return [*self.cautions(), *each, *map(str, self.comparisons)]
