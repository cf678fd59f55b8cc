"""Finds a bag's joint states, commands and cameras, and asks where several would fit."""

import dataclasses
import re
from collections.abc import Mapping
from dataclasses import dataclass

from iwr_core.common.errors import IwrError, logger, require, require_known
from iwr_core.data.formats import columns
from iwr_core.data.formats.rosbag import messages
from iwr_core.data.formats.rosbag.messages import RosBag
from iwr_core.data.import_options import AmbiguousData, ImportOptions
from iwr_core.robot.arms import ARMS, DEFAULT_ARM

_COMMANDING = re.compile(r"command|cmd|leader|master|target|goal|joint_trajectory", re.IGNORECASE)
_SAYS_NOTHING = re.compile(r"image(_\w+)?|compressed|color|rgb|raw")
_NO_COMMANDS = ("none",)


@dataclass(frozen=True)
class Topics:
    states: tuple[str, ...]
    commands: tuple[str, ...]
    cameras: dict[str, str]  # By our name for each. The main one is first.
    arm: str | None  # The arm whose joints become poses, if we know it.


def topics_of(bag: RosBag, options: ImportOptions, label: str) -> Topics:
    joints = [topic for topic, kind in bag.types.items() if kind == messages.JOINT_STATE]
    require(
        joints,
        f"{label} is a ROS 2 bag with no sensor_msgs/JointState, only "
        f"{', '.join(sorted(bag.types))}. Record the arm's joint states too.",
    )
    likely = [topic for topic in joints if not _COMMANDING.search(topic)] or joints
    states = _chosen("state", likely, joints, options, label)
    arm, commands = _arm_of(bag, states, options, label), tuple[str, ...]()
    if not arm and options.action != _NO_COMMANDS:  # A known arm's labels need no commands.
        others = [topic for topic, kind in bag.types.items() if kind in messages.COMMANDS]
        others += [topic for topic in joints if topic not in states]
        likely = [t for t in others if _COMMANDING.search(t) or bag.types[t] == messages.TRAJECTORY]
        if not (commands := _chosen("action", likely, others, options, label)):
            logger.info(f"{label} has no commands, so each action is the joints' next positions.")
    return Topics(states, commands, _cameras(bag.types, options, label), arm)


def _chosen(
    what: str, likely: list[str], possible: list[str], options: ImportOptions, label: str
) -> tuple[str, ...]:
    if named := tuple(f"/{topic.lstrip('/')}" for topic in getattr(options, what)):
        for topic in named:
            require_known(f"{what} topic", topic, possible)
        return named
    if len(likely) > 1:
        raise AmbiguousData(
            f"{label} has several topics that could be its {what}: {', '.join(likely)}. Name one "
            f"or more with --{what}.",
            dataclasses.replace(options, **{what: (likely[0],)}),  # type: ignore[arg-type]
        )
    return tuple(likely)


def _arm_of(bag: RosBag, states: tuple[str, ...], options: ImportOptions, label: str) -> str | None:
    """Several arms have the same joint names, so a topic or the user must name the arm too."""
    if options.action_space in ("other", "robosuite"):
        return None
    _, _, first = next(bag.messages(states[:1]), (None, None, None))
    names = set(messages.positions_in(first)) if first else set()
    fitting = [arm for arm, model in ARMS.items() if names >= set(model.joint_names)]
    if options.action_space == "widowx":
        if DEFAULT_ARM not in fitting:
            raise IwrError(f"{states[0]} lacks a WidowX's joints. Leave out --action-space.")
        return DEFAULT_ARM
    if not fitting or len(states) > 1:
        return None
    if named := [arm for arm in fitting if arm in re.split("[/_]", states[0].lower())]:
        return named[0]
    if DEFAULT_ARM not in fitting:  # Names such as joint_0 are common, and the gripper's is not.
        return next((arm for arm in fitting if ARMS[arm].gripper.joint in names), None)
    raise AmbiguousData(
        f"{states[0]} of {label} has the joints of a WidowX 250 S, and so have other arms. If it "
        "is one, --action-space widowx turns them into poses. If not, --action-space other keeps "
        "them as they are.",
        dataclasses.replace(options, action_space="other"),
    )


def _cameras(types: Mapping[str, str], options: ImportOptions, label: str) -> dict[str, str]:
    kinds = messages.IMAGE, messages.COMPRESSED_IMAGE
    topics = [t for t, kind in types.items() if kind in kinds and "depth" not in t.lower()]
    shown = [topic for topic in topics if f"{topic}/compressed" not in topics]
    shown += [t for name in options.cameras if (t := f"/{name.lstrip('/')}") in topics]
    by_name: dict[str, str] = {}
    for topic in dict.fromkeys(shown):
        parts = dict.fromkeys(p for p in topic.split("/") if p and not _SAYS_NOTHING.fullmatch(p))
        name = "_".join(parts)
        by_name[name if name and name not in by_name else topic[1:].replace("/", "_")] = topic
    by_topic = {topic[1:]: name for name, topic in by_name.items()}
    asked = tuple(by_topic.get(name.lstrip("/"), name) for name in options.cameras)
    names = columns.cameras_of([*by_name], dataclasses.replace(options, cameras=asked), label)
    return {camera: by_name[name] for camera, name in names.items()}
