"""The episodes of a scripted operator, as a data source."""

from collections.abc import Callable
from typing import ClassVar

from iwr_core.data.episode import Episode
from iwr_core.data.source import Part, Skipped, Source

FIRST_CONDITION = {"prior": 10**8, "demos": 2 * 10**8}  # Those of trials count from 1.
_EPISODES_PER_PART = 10


class ScriptedEpisodes(Source):
    """A subclass is a dataclass, whose repr identifies its episodes."""

    format = "simulated"
    attempts: ClassVar[int]  # How many start conditions are set aside for each episode.
    episodes: int

    def parts(self) -> list[Part]:
        return [Part(str(n), repr(self)) for n in range(0, self.episodes, _EPISODES_PER_PART)]

    def numbers_in(self, part: Part) -> range:
        return range(self.episodes)[int(part.name) :][:_EPISODES_PER_PART]

    def first_success(
        self, attempt: Callable[[int], Episode | None], name: str, first_condition: int
    ) -> Episode | Skipped:
        conditions = range(first_condition, first_condition + self.attempts)
        failed = Skipped(f"{name}/{first_condition}", "the scripted operator failed")
        return next(filter(None, map(attempt, conditions)), failed)
