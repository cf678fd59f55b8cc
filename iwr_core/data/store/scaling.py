"""Numbers into [-1, 1] by quantiles. By minimum and maximum, one outlier would squeeze the rest."""

from dataclasses import dataclass

import numpy as np

from iwr_core.data.labels import GRIPPER, LABEL_KIND
from iwr_core.data.steps import Steps

QUANTILES = (0.01, 0.99)
LABEL_QUANTILES = (0.001, 0.999)  # A policy can never act beyond its scale, so that is wider.
MIN_HALF_RANGE = 1e-4  # A column that never moves must not be blown up into noise.


@dataclass(frozen=True, kw_only=True)
class Scale:
    """scaled = (value - centre) / half_range"""

    centre: tuple[float, ...]
    half_range: tuple[float, ...]

    @classmethod
    def fit(
        cls,
        values: np.ndarray,
        label_kind: str = LABEL_KIND,
        quantiles: tuple[float, float] = QUANTILES,
    ) -> "Scale":
        low, high = np.quantile(values.astype(float), quantiles, axis=0)
        if label_kind == LABEL_KIND:
            low[GRIPPER], high[GRIPPER] = 0, 1  # even if this data hardly ever closes it
        else:  # Any column may be a switch that is hardly ever thrown.
            rare = low == high
            low[rare], high[rare] = values.min(axis=0)[rare], values.max(axis=0)[rare]
        return cls._between(low, high)

    @classmethod
    def _between(cls, low: np.ndarray, high: np.ndarray) -> "Scale":
        half_range = np.maximum((high - low) / 2, MIN_HALF_RANGE)
        return cls(centre=tuple(((low + high) / 2).tolist()), half_range=tuple(half_range.tolist()))

    @classmethod
    def identity(cls, size: int) -> "Scale":
        return cls(centre=(0.0,) * size, half_range=(1.0,) * size)

    def covering(self, values: np.ndarray) -> "Scale":
        """Widened so that every one of `values` is in [-1, 1]."""
        ends = np.vstack([self.undo(np.array([[-1.0], [1.0]])), values])
        return self._between(ends.min(axis=0), ends.max(axis=0))

    def apply(self, values: np.ndarray) -> np.ndarray:
        return ((values - self.centre) / self.half_range).astype(np.float32)

    def undo(self, scaled: np.ndarray) -> np.ndarray:
        return scaled * self.half_range + self.centre


@dataclass(frozen=True, kw_only=True)
class Scaling:
    """One set of statistics, for the prior and the demos alike."""

    state: Scale
    action: Scale

    @classmethod
    def fit(cls, steps: Steps, scale_states: bool) -> "Scaling":
        """An embedding's, which depends on the prior alone."""
        kind = steps.store.label_kind
        state = Scale.fit(steps.states, kind) if scale_states else Scale.identity(steps.sizes[0])
        return cls(state=state, action=Scale.fit(steps.actions, kind))

    @classmethod
    def for_policy(cls, demos: Steps, prior: Steps | None, scale_states: bool) -> "Scaling":
        """It reaches every step of the demos, even in a column that the prior never moves."""
        steps = prior or demos
        state = cls.fit(steps, scale_states).state
        action = Scale.fit(steps.actions, steps.store.label_kind, LABEL_QUANTILES)
        return cls(
            state=state.covering(demos.states) if scale_states else state,
            action=action.covering(demos.actions),
        )

    @property
    def sizes(self) -> tuple[int, int]:
        return len(self.state.centre), len(self.action.centre)

    def apply(self, windows: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Actions are clipped, since the sampler clips its own. Those past the end are zero."""
        actions = self.action.apply(windows["actions"]).clip(-1, 1) * windows["mask"][..., None]
        return windows | {"states": self.state.apply(windows["states"]), "actions": actions}
