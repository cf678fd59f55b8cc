"""Compares the demos with the prior, for two slips that spoil a result without any error."""

import numpy as np

from iwr_core.common.errors import logger
from iwr_core.common.progress import counted
from iwr_core.data.source import words_of
from iwr_core.data.store.steps import Steps

_OTHER_UNIT = 20  # Degrees are 57 times radians, and centimetres 100 times metres.
_DECIMALS = 4  # Two copies of an episode may differ by the rounding to float32.


def warn_of_units(demos: Steps, prior: Steps) -> None:
    """A column may be much narrower in one task than in a prior, but hardly three at once."""
    own, others = (np.quantile(abs(steps.states), 0.95, axis=0) for steps in (demos, prior))
    names, used = np.array(demos.store.action_space.state_names), (own > 1e-6) & (others > 1e-6)
    for word, larger, smaller in (("smaller", others, own), ("larger", own, others)):
        off = used & (larger > _OTHER_UNIT * smaller)
        if off.any() and off.sum() >= min(max(3, used.sum() / 3), used.sum()):
            columns = "every column" if off.sum() == used.sum() else ", ".join(names[off])
            logger.warning(
                f"in {columns} of the state, the demos are about "
                f"{np.median(larger[off] / smaller[off]):.0f} times {word} than the prior. They "
                "may be in other units, such as radians against degrees. If so, convert them."
            )


def _rows(steps: Steps) -> np.ndarray:
    states = np.ascontiguousarray(steps.states.round(_DECIMALS) + 0.0)  # Adding turns -0 into 0.
    return states.view(f"V{states.strides[0]}").ravel()


def warn_of_leaks(demos: Steps, prior: Steps) -> None:
    """Demos are matched by their states, so a copy in another format or a trimmed one counts."""
    known, rows, copied = set(_rows(prior).tolist()), _rows(demos), []
    for number, entry in enumerate(demos.entries):
        own = set(rows[demos.episode == number].tolist())
        if len(own) > 2 and len(own & known) > len(own) / 2:
            copied.append(entry.name)
    instructions = {words_of(entry.instruction): entry.instruction for entry in demos.entries}
    instructions.pop("", None)
    alike = [e.instruction for e in prior.entries if words_of(e.instruction) in instructions]
    fix = (
        "A score would not be that of a new task. To hold it out, use `iwr import --exclude TEXT`."
    )
    if copied:
        logger.warning(
            f"the prior holds {len(copied)} of the demos themselves, such as {copied[0]}. {fix}"
        )
    elif alike:
        logger.warning(
            f"the prior holds {counted(len(alike), 'episode')} with the demos' own instruction, "
            f"{alike[0]!r}. {fix}"
        )
