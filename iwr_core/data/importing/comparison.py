"""Compares the demos with the prior, for a leak that spoils a result without any error."""

import numpy as np

from iwr_core.common.progress import counted
from iwr_core.data.source import words_of
from iwr_core.data.store.steps import Steps

_DECIMALS = 4  # Two copies of an episode may differ by the rounding to float32.


def _rows(steps: Steps) -> np.ndarray:
    states = np.ascontiguousarray(steps.states.round(_DECIMALS) + 0.0)  # Adding turns -0 into 0.
    return states.view(f"V{states.strides[0]}").ravel()


def leak_between(demos: Steps, prior: Steps) -> str | None:
    """Says what the prior holds of the demos' task, if anything.

    Demos are matched by their states, so a copy in another format or a trimmed one counts.
    """
    known, rows, copied = set(_rows(prior).tolist()), _rows(demos), []
    for number, entry in enumerate(demos.entries):
        own = set(rows[demos.episode == number].tolist())
        if len(own) > 2 and len(own & known) > len(own) / 2:
            copied.append(entry.name)
    instructions = {words_of(entry.instruction): entry.instruction for entry in demos.entries}
    instructions.pop("", None)
    alike = [e.instruction for e in prior.entries if words_of(e.instruction) in instructions]
    if copied:
        return f"the prior holds {len(copied)} of the demos themselves, such as {copied[0]}"
    if alike:
        episodes = counted(len(alike), "episode")
        return f"the prior holds {episodes} with the demos' own instruction, {alike[0]!r}"
    return None
