"""The options that `iwr eval` and the evaluate graph share."""

from dataclasses import dataclass
from typing import Literal

from iwr_core.common.options import COUNT, Options, option

ANY_POLICY = "a run's name or folder, FILE.py:NAME, ws://HOST:PORT or ADAPTER.yaml"


@dataclass(frozen=True, kw_only=True)
class TrialOptions(Options):
    trials: int = option(20, "the number of trials for each policy", "N", within=COUNT)
    stop_early: bool = option(False, "stop once a sequential test finds a significant difference")
    resume: bool = option(False, "go on with an outside policy whose parameters have not changed")
    delay: float = option(
        0.1,
        "the simulated latency of inference; in a graph, with fast:=true",
        "SECONDS",
        within=(0, 5),
    )
    mode: Literal["stop-and-think", "overlapped"] | None = option(
        None,
        "stop-and-think: the arm waits for inference; overlapped: it moves (default: the run's)",
    )
