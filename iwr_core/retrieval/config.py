"""How prior steps are scored, and how many are kept."""

from dataclasses import dataclass

from iwr_core.common.config import check_range
from iwr_core.common.errors import require

NO_RETRIEVAL = "none"  # The rule's name for training on the demos alone.
PAPER_BANDWIDTH = 4.0


@dataclass(frozen=True, kw_only=True)
class RetrievalConfig:
    rule: str = "iwr"
    bandwidth: float = PAPER_BANDWIDTH  # The paper's c: a multiple of Scott's factor.
    fraction: float = 0.01
    threshold: float | None = None  # If set, every step that scores above it is kept instead.

    def __post_init__(self) -> None:
        check_range(self, 0.01, 100, "bandwidth")
        require(
            0 < self.fraction <= 1,
            f"fraction is {self.fraction}. Give a share above 0 and up to 1: 0.3 keeps 30%.",
        )
        if self.threshold is not None:
            check_range(self, -1e30, 1e30, "threshold")
