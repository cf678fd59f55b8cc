"""Finds a bag's cameras. Each may be recorded on several topics, one for each transport."""

import dataclasses
import re
from collections import defaultdict

from iwr_core.common.errors import IwrError, logger
from iwr_core.data import pixels, ros_images
from iwr_core.data.formats import columns
from iwr_core.data.formats.rosbag import messages
from iwr_core.data.formats.rosbag.bag import RosBag
from iwr_core.data.import_options import ImportOptions

_TRANSPORT = re.compile(r"/(compressed|compressedDepth|zstd)$")
_SAYS_NOTHING = re.compile(r"image(_\w+)?|compressed|zstd|color|rgb|raw")
_COLOUR, _GREY, _GREYED, _UNREADABLE, _DEPTH = range(5)  # What a topic shows, from best to worst.


def cameras_in(bag: RosBag, options: ImportOptions, label: str) -> dict[str, str]:
    """Maps our name for each camera to its best topic. The main camera is first."""
    if options.cameras == columns.NO_CAMERAS:
        return {}
    kinds = messages.IMAGE, messages.COMPRESSED_IMAGE
    shows = {topic: _shows(bag, topic) for topic, kind in bag.types.items() if kind in kinds}
    twins = defaultdict[str, list[str]](list)
    for topic in shows:
        twins[_TRANSPORT.sub("", topic)].append(topic)
    best = [
        min(topics, key=lambda topic: (shows[topic], not topic.endswith("/compressed"), topic))
        for topics in twins.values()
        if not _is_depth(topics, shows)
    ]
    named = [topic for name in options.cameras if (topic := f"/{name.lstrip('/')}") in shows]
    by_name: dict[str, str] = {}
    for topic in dict.fromkeys(best + named):
        parts = dict.fromkeys(p for p in topic.split("/") if p and not _SAYS_NOTHING.fullmatch(p))
        name = "_".join(parts)
        by_name[name if name and name not in by_name else topic[1:].replace("/", "_")] = topic
    by_topic = {topic[1:]: name for name, topic in by_name.items()}
    asked = tuple(by_topic.get(name.lstrip("/"), name) for name in options.cameras)
    names = columns.cameras_of([*by_name], dataclasses.replace(options, cameras=asked), label)
    cameras = {camera: by_name[name] for camera, name in names.items()}
    for topic in cameras.values():
        if shows[topic] == _GREYED:
            logger.warning(
                f"{topic} of {label} is a grey copy of a colour camera. Only "
                f"{_TRANSPORT.sub('', topic)} has the colours, so record and use that."
            )
    return cameras


def _is_depth(topics: list[str], shows: dict[str, int]) -> bool:
    """Many colour cameras have "depth" in their name, so the name counts only without colour."""
    best = min(shows[topic] for topic in topics)
    return best == _DEPTH or (best in (_GREY, _UNREADABLE) and "depth" in topics[0].lower())


def _shows(bag: RosBag, topic: str) -> int:
    """Judges a topic by its first message."""
    _, _, first = next(bag.messages([topic]), (None, None, None))
    if first is None:
        return _UNREADABLE
    try:
        frame = messages.frame_in(first)
    except ros_images.DepthImage:
        return _DEPTH
    except IwrError:
        return _UNREADABLE
    if first.__msgtype__ == messages.IMAGE:
        return _GREY if first.encoding.startswith("mono") else _COLOUR
    if ros_images.has_lost_its_colour(first.format):
        return _GREYED
    return _GREY if isinstance(frame, bytes) and pixels.mode_of(frame) == "L" else _COLOUR
