"""Our own recordings: an MCAP file of ROS messages for each episode."""

from collections.abc import Iterator
from pathlib import Path

from iwr_core.common.errors import IwrError
from iwr_core.data.episode import Episode
from iwr_core.data.observed import episode_from_observations
from iwr_core.data.recorder import discard_flag, kept_episodes
from iwr_core.data.source import FileSource, Part, Skipped, matches, or_skipped, stamp_of
from iwr_core.data.tape import Tape

# Raise it when `Tape.sample` keeps other steps, or the cache would hide that.
_SAMPLING_REVISION = 2


class Recordings(FileSource):
    """A task's folder of demos, a folder of those, or one file."""

    format = "iwr-recording"

    @classmethod
    def claims(cls, path: Path, names: list[str]) -> bool:
        return any(name.endswith(".mcap") for name in (path.name, *names))

    def list_parts(self) -> list[Part]:
        if self.path.is_file() and (flag := discard_flag(self.path)).exists():
            raise IwrError(f"{self.path} was discarded. To restore it, delete {flag.name}.")
        files = [f for p in self.found for f in ([p] if p.is_file() else kept_episodes(p))]
        sampling = f"{self.hints.keep_idle},{_SAMPLING_REVISION}"
        return [Part(self.name_of(file), f"{stamp_of(file)},{sampling}") for file in files]

    def read(self, part: Part, match: str | None) -> Iterator[Episode | Skipped]:
        result = or_skipped(part.name, lambda: self._episode(part.name))
        if isinstance(result, Skipped) or matches(match, result.instruction):
            yield result

    def _episode(self, name: str) -> Episode:
        tape = Tape(self.path_of(name))
        steps = tape.sample(self.hints.keep_idle)
        return episode_from_observations(
            name, tape.instruction, steps.kept, tape.rig, tape.rate_hz, steps.breaks
        )
