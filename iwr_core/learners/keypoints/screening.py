"""Names a recorded demo that failed, by its states and commands alone. It needs no torch."""

import functools
from pathlib import Path

from iwr_core.common.errors import IwrError
from iwr_core.data.recording.bag import Bag
from iwr_core.data.recording.recorder import kept_episodes
from iwr_core.data.source import stamp_of
from iwr_core.learners.keypoints.stages import Event, events_of
from iwr_core.robot.grip import MOST_EMPTY, Grip

_PEERS = 3


@functools.lru_cache(maxsize=1000)
def _events(path: Path, stamp: str) -> list[Event] | None:
    try:
        episode = Bag(path).episode(path.name)
    except IwrError:
        return None  # The list of demos says why it is unusable.
    return events_of(episode.states, episode.actions)


def _holds(events: list[Event]) -> list[float]:
    return [event.hold for event in events if event.hold is not None]


def failure_of(demo: Path, grip: Grip) -> str | None:
    """Says how a demo failed, unless the last few that were kept beside it are like it."""
    if (own := _events(demo, stamp_of(demo))) is None:
        return None
    thinnest = min(_holds(own), default=None)
    if thinnest is not None and thinnest >= MOST_EMPTY and not grip.is_empty(thinnest):
        return None
    others = [path for path in kept_episodes(demo.parent) if path != demo][-_PEERS:]
    peers = list(filter(None, (_events(path, stamp_of(path)) for path in others)))
    if thinnest is not None:
        usual = min((hold for events in peers for hold in _holds(events)), default=None)
        return "the fingers closed on nothing" if grip.is_empty(thinnest, usual) else None
    if peers and all(map(_holds, peers)):
        return "it has no grasp, unlike the other demos"
    if len(own) == 1 and all(len(events) > 1 for events in peers):
        return "it has no grasp, release, push or wipe"
    return None
