"""Which trials count, and which are still to run. Both follow from the log alone."""

import itertools

from iwr_core.evaluation.entries import Start
from iwr_core.evaluation.log import Trial, TrialLog
from iwr_core.evaluation.plan import Plan
from iwr_core.evaluation.statistics.scores import ALPHA
from iwr_core.evaluation.statistics.sequential import evidence


def _latest(log: TrialLog) -> dict[tuple[int, str], Trial]:
    return {(trial.start.condition, trial.start.policy): trial for trial in log.trials.values()}


def conditions(log: TrialLog, plan: Plan | None = None) -> int:
    """Returns the planned number, or fewer once the sequential test has separated every pair."""
    plan, latest = plan or log.plan, _latest(log)
    pairs = list(itertools.combinations([p.weights for p in plan.policies if not p.round], 2))
    if not (plan.stop_early and pairs):
        return plan.trials

    def decided_at(pair: tuple[str, str]) -> int:
        outcomes = []
        for condition in range(1, plan.trials + 1):
            a, b = (latest.get((condition, policy)) for policy in pair)
            if not (a and b and a.scored and b.scored):
                break
            outcomes.append((a.success, b.success))
        path = enumerate(evidence(outcomes), 1)
        return next((count for count, e in path if e >= len(pairs) / ALPHA), plan.trials)

    return max(map(decided_at, pairs))


def counted(log: TrialLog) -> dict[str, dict[int, Trial]]:
    """Returns each policy's scored trial at each start condition."""
    latest = _latest(log)
    trials: dict[str, dict[int, Trial]] = {p.weights: {} for p in log.plan.policies}
    for condition, policy in log.plan.order(conditions(log)):
        if (trial := latest.get((condition, policy))) and trial.scored:
            trials[policy][condition] = trial
    return trials


def pending(log: TrialLog, plan: Plan | None = None) -> list[Start]:
    """Returns the unscored trials in order, including any that has run and awaits its score."""
    latest, starts = _latest(log), []
    taken = {trial.start.number for trial in log.trials.values()}
    numbers = (number for number in itertools.count(1) if number not in taken)
    for condition, policy in (plan or log.plan).order(conditions(log, plan)):
        if (trial := latest.get((condition, policy))) is None:
            starts.append(Start(number=next(numbers), condition=condition, policy=policy))
        elif not trial.scored:
            number, attempt = trial.start.number, trial.start.attempt + trial.void
            starts.append(Start(number=number, attempt=attempt, condition=condition, policy=policy))
    return starts
