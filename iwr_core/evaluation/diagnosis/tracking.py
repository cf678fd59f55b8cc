"""Compares how closely the joints follow their targets, in a trial and in the demos."""

from collections.abc import Sequence

import numpy as np

from iwr_core.robot.observation import Observation
from iwr_core.robot.rig import Rig

_TIMES, _MORE_RAD = 1.5, 0.015


def joint_errors_rad(seen: Sequence[Observation], rig: Rig) -> np.ndarray | None:
    """Each joint's median distance from the target that it had one lag earlier."""
    times_s, errors = np.array([each.time_s for each in seen]), []
    for each, before in zip(seen, np.searchsorted(times_s, times_s - rig.lag_s), strict=True):
        measured = rig.model.solve(each.measured)
        target = rig.model.solve(seen[before].target, measured)
        if measured is not None and target is not None:
            errors.append(abs(measured - target))
    return np.median(errors, axis=0) if errors else None


class Tracking:
    def __init__(self, demos: Sequence[Sequence[Observation]], rig: Rig) -> None:
        errors = [found for seen in demos if (found := joint_errors_rad(seen, rig)) is not None]
        self._rig, self._usual_rad = rig, np.max(errors, axis=0) if errors else None

    def compare(self, seen: Sequence[Observation]) -> str | None:
        """Says which joint is unlike the demos', if any. None if there is nothing to compare."""
        usual_rad, own_rad = self._usual_rad, joint_errors_rad(seen, self._rig)
        if usual_rad is None or own_rad is None:
            return None
        worst = int((excess := own_rad - _TIMES * usual_rad - _MORE_RAD).argmax())
        own, usual = np.degrees([own_rad[worst], usual_rad[worst]])
        joint = self._rig.model.joint_names[worst]
        text = f"The joint {joint} is {own:.1f}° off its target, and {usual:.1f}° in the demos."
        return text if excess[worst] > 0 else ""
