"""Whether closed fingers hold something. In doubt, they do.

No fixed opening can tell. Bridge's grippers hold a pot's rim at 0.06, and other grippers read
0.11 when they are closed on nothing.
"""

from dataclasses import dataclass

import numpy as np

OPEN = 0.9  # Fingers that read more than this hold nothing.
MOST_EMPTY = 0.12  # No gripper that we know reads more when it is closed on nothing.
SIMULATED_EMPTY = 0.06  # Where the simulated fingers meet their stops, which give a little.
_REPEATS = 0.008  # An empty gripper reads the same each time, to within this.
_SHRINKS = 3  # No object is held at under a third of the opening that it has in other demos.


@dataclass(frozen=True)
class Grip:
    empty: float | None = None  # The opening at which the rig's fingers meet, if it was measured.

    def is_empty(self, opening: float, hold: float | None = None) -> bool:
        """`hold` is the opening at which the demos' fingers came to rest on this object."""
        if self.empty is None:
            return hold is not None and opening < min(MOST_EMPTY, hold / _SHRINKS)
        can_tell = hold is None or hold > self.empty + 2 * _REPEATS  # A cloth may be too thin.
        return can_tell and opening < self.empty + _REPEATS


def hold_of(openings: np.ndarray) -> float:
    """The opening at which a grasp settles. Fingers go on closing for seconds after they touch."""
    return float(openings.min())
