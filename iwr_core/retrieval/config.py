"""How prior steps are scored, and how many are kept."""

import dataclasses
from dataclasses import dataclass, field

from iwr_core.common.config import check_range
from iwr_core.common.errors import require

NO_RETRIEVAL = "none"  # The rule's name for training on the demos alone.
BASELINES = RANDOM, ALL = "random", "all"  # These rules use no vectors, so they need no index.
PAPER_BANDWIDTH = 4.0


@dataclass(frozen=True, kw_only=True)
class StrapConfig:
    matches: int | None = 100  # STRAP's K. With None, the fraction, count or threshold applies.
    pause_m: float = 0.005  # A demo is cut where |dx| + |dy| + |dz| of a step is below this.
    least_steps: int = 20  # A shorter segment is merged with the next.
    padding: int = 5  # Steps kept on each side of a match.

    def __post_init__(self) -> None:
        check_range(self, 0, 10_000, "pause_m", "padding")
        check_range(self, 1, 10**7, "least_steps", *(["matches"] * (self.matches is not None)))


@dataclass(frozen=True, kw_only=True)
class RetrievalConfig:
    rule: str = "iwr"
    bandwidth: float = PAPER_BANDWIDTH  # The paper's c: a multiple of Scott's factor.
    fraction: float = 0.01
    count: int | None = None  # If set, this many steps are kept instead.
    threshold: float | None = None  # If set, all steps above it are kept: the paper's log eta.
    resample: bool = False  # Draw steps by importance weight, instead of taking the best.
    strap: StrapConfig = field(default_factory=StrapConfig)

    def __post_init__(self) -> None:
        check_range(self, 0.01, 100, "bandwidth")
        require(
            0 < self.fraction <= 1,
            f"fraction is {self.fraction}. Give a value above 0 and up to 1: 0.3 keeps 30%.",
        )
        if self.count is not None:
            check_range(self, 1, 10**8, "count")
        if self.threshold is not None:
            check_range(self, -1e30, 1e30, "threshold")
            require(
                self.count is None and not self.resample,
                "threshold cannot be combined with count or resample. Keep one way to choose.",
            )

    def keeping(
        self, fraction: float | None, count: int | None, threshold: float | None, resample: bool
    ) -> "RetrievalConfig":
        """Returns a copy in which a given fraction, count or threshold replaces all three."""
        if (fraction, count, threshold) == (None, None, None):
            return dataclasses.replace(self, resample=self.resample or resample)
        return dataclasses.replace(
            self,
            fraction=self.fraction if fraction is None else fraction,
            count=count,
            threshold=threshold,
            resample=resample or (self.resample and threshold is None),
            strap=dataclasses.replace(self.strap, matches=None),
        )
