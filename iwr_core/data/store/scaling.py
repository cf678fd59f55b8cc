"""Normalises states and actions to [-1, 1] by quantiles, which one outlier cannot distort."""

from dataclasses import dataclass

import numpy as np

from iwr_core.data.labels import GRIPPER, LABEL_KIND
from iwr_core.data.store.steps import Steps

QUANTILES = (0.01, 0.99)
LABEL_QUANTILES = (0.001, 0.999)  # Wider, since a policy cannot act beyond its scale.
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
        else:  # Any column may be binary, with one of its values rare.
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
        """This scale, widened so that all of `values` fall in [-1, 1]."""
        ends = np.vstack([self.undo(np.array([[-1.0], [1.0]])), values])
        return self._between(ends.min(axis=0), ends.max(axis=0))

    def apply(self, values: np.ndarray) -> np.ndarray:
        return ((values - self.centre) / self.half_range).astype(np.float32)

    def undo(self, scaled: np.ndarray) -> np.ndarray:
        return scaled * self.half_range + self.centre


@dataclass(frozen=True, kw_only=True)
class Scaling:
    """The normalisation of states and actions, which the prior and the demos share."""

    state: Scale
    action: Scale

    @classmethod
    def fit(cls, steps: Steps, scale_states: bool) -> "Scaling":
        """Fits the normalisation for an embedding, which depends on the prior alone."""
        kind = steps.store.label_kind
        state = Scale.fit(steps.states, kind) if scale_states else Scale.identity(steps.sizes[0])
        return cls(state=state, action=Scale.fit(steps.actions, kind))

    @classmethod
    def for_policy(cls, demos: Steps, prior: Steps | None, scale_states: bool) -> "Scaling":
        """Fits the normalisation for a policy, widened to cover every step of the demos."""
        steps = prior or demos
        kind, state = steps.store.label_kind, Scale.identity(steps.sizes[0])
        if scale_states:
            state = Scale.fit(steps.states, kind).covering(demos.states)
        action = Scale.fit(steps.actions, kind, LABEL_QUANTILES).covering(demos.actions)
        return cls(state=state, action=action)

    @property
    def sizes(self) -> tuple[int, int]:
        return len(self.state.centre), len(self.action.centre)

    def apply(self, windows: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Normalises a batch. Actions are clipped as the sampler's are, and padding is zero."""
        actions = self.action.apply(windows["actions"]).clip(-1, 1) * windows["mask"][..., None]
        return windows | {"states": self.state.apply(windows["states"]), "actions": actions}
