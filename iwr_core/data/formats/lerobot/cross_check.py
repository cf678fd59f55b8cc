"""Checks a LeRobot data set's table of episodes against its other files, and against itself."""

import itertools
from collections import defaultdict

from iwr_core.common.errors import logger
from iwr_core.common.files import visible
from iwr_core.data.formats.lerobot.meta import EpisodeRow, Meta, NoVideo, Video
from iwr_core.data.formats.lerobot.parquet_rows import episodes_in
from iwr_core.data.source import Skipped, or_skipped


def cross_checked(meta: Meta) -> list[EpisodeRow]:
    """Returns the episodes, each with its true data file and no video that may be another's."""
    episodes = _in_their_files(meta) if meta.shares_files else meta.episodes
    shared = _overlaps(episodes, meta.rate_hz)
    return [
        listed._replace(
            videos={k: shared.get((listed.number, k), v) for k, v in listed.videos.items()}
        )
        for listed in episodes
    ]


def _in_their_files(meta: Meta) -> list[EpisodeRow]:
    """LeRobot reads every data file, so its users never notice a wrong `data/file_index`."""
    files = defaultdict[int, list[str]](list)
    for path in visible(meta.root / "data", "*/*.parquet"):
        if not isinstance(held := or_skipped("", episodes_in, path), Skipped):
            for number in held:
                files[number].append(path.relative_to(meta.root).as_posix())
    if unlisted := sorted(files.keys() - {listed.number for listed in meta.episodes}):
        logger.warning(
            f"{meta.root} has rows of {len(unlisted):,} episodes that its table of episodes lacks, "
            f"such as {unlisted[0]}. They are left out."
        )
    return [
        listed._replace(data=found[0]) if len(found := files[listed.number]) == 1 else listed
        for listed in meta.episodes
    ]


def _overlaps(episodes: list[EpisodeRow], rate_hz: float) -> dict[tuple[int, str], NoVideo]:
    """Finds the episodes that claim the same frames of a video. Which one is right is unknown."""
    spans = defaultdict[tuple[str, str], set[tuple[float, float, int]]](set)
    for listed in episodes:
        for key, video in listed.videos.items():
            if isinstance(video, Video):
                rows_end_s = video.start_s + (listed.length or 1) / rate_hz
                end_s = min(rows_end_s, video.end_s or rows_end_s)
                spans[key, video.path].add((video.start_s, end_s, listed.number))
    found = {}
    for (key, path), claims in spans.items():
        furthest, *later = sorted(claims)
        for claim in later:
            if claim[0] < furthest[1] - 0.5 / rate_hz:
                for own, other in itertools.permutations((claim[2], furthest[2])):
                    reason = f"the table of episodes gives it and episode {other} the same frames"
                    found[own, key] = NoVideo(path, f"{reason} of {path}, as a faulty merge does")
            furthest = max(furthest, claim, key=lambda span: span[1])
    return found
