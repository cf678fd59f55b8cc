"""Plans four runs that differ only in their rule, to show what the prior and retrieval add."""

import contextlib
import logging
from collections.abc import Iterator
from dataclasses import replace

from iwr_core.common.errors import logger, require
from iwr_core.common.workspace import check_name, start_of_name
from iwr_core.learning import distributed
from iwr_core.pipeline.runs.plan import make_recipe, planned_run
from iwr_core.pipeline.runs.request import Request
from iwr_core.pipeline.runs.run import Run
from iwr_core.pipeline.runs.stores import priors_of
from iwr_core.retrieval.config import ALL, NO_RETRIEVAL
from iwr_core.retrieval.rules import RULES


@contextlib.contextmanager
def planned_ablation(request: Request) -> Iterator[list[Run]]:
    """Writes all four runs before any is trained, so a demo recorded later joins none of them."""
    said: dict[str, logging.LogRecord] = {}

    def is_new(record: logging.LogRecord) -> bool:  # Each plan would repeat the same warnings.
        return said.setdefault(record.getMessage(), record) is record

    with contextlib.ExitStack() as locks:
        logger.addFilter(is_new)
        locks.callback(logger.removeFilter, is_new)
        requests = distributed.on_rank_zero(lambda: _requests(request))
        runs = [locks.enter_context(planned_run(each)) for each in requests]
        logger.removeFilter(is_new)
        data = {(run.recipe.demos, run.recipe.prior) for run in runs}
        require(len(data) == 1, "The demos or the prior have just changed. Run the command again.")
        yield runs


def _requests(request: Request) -> list[Request]:
    """IWR comes last, since a task's newest run is the one that is deployed."""
    require(
        request.prior or priors_of(request.workspace),
        f"An ablation needs a prior, and there is none in {request.workspace.priors}. Make one "
        "with `iwr import` or `iwr sim-prior`, or name one with --prior.",
    )
    prefix = check_name("run", request.name) if request.name else start_of_name(request.task or "")
    learner = make_recipe(replace(request, name=None, rule="iwr")).learner.name
    request = replace(request, name=None, learner=learner)
    plain = replace(request, fraction=None, count=None, bandwidth=None)
    rule = (preset := plain.settings()).retrieval.rule
    require(
        rule.startswith("iwr") and not RULES[rule].tunes_itself,
        f"The {preset.title} has the rule '{rule}', but an ablation needs an IWR rule that keeps a "
        "set amount, such as 'iwr'. Use another learner or preset.",
    )
    kept = request.settings().retrieval
    require(
        kept.threshold is None and not kept.resample and (kept.count or kept.fraction < 1),
        "L2 and IWR must keep equally many steps, and fewer than all. Give --count or a --fraction "
        f"below 1, and leave `resample` out of the preset {preset.name}.",
    )
    return [
        replace(plain, rule=NO_RETRIEVAL, stem=f"{prefix}-no-prior"),
        replace(plain, rule=ALL, stem=f"{prefix}-whole-prior"),
        replace(request, rule="l2", stem=f"{prefix}-l2"),
        replace(request, stem=f"{prefix}-iwr"),
    ]
