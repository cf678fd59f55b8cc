"""Finds a bag's joint states, commands and cameras, and asks where several would fit."""

import dataclasses
import re
from dataclasses import dataclass
from typing import NamedTuple

from iwr_core.common.errors import logger, require, require_known
from iwr_core.data.formats.rosbag import messages
from iwr_core.data.formats.rosbag.bag import RosBag
from iwr_core.data.formats.rosbag.cameras import cameras_in
from iwr_core.data.import_options import AmbiguousData, ImportOptions
from iwr_core.robot.arms import ARMS, DEFAULT_ARM

_COMMANDING = re.compile(r"command|cmd|leader|master|target|goal|joint_trajectory", re.IGNORECASE)
_NO_COMMANDS = ("none",)


class Arm(NamedTuple):
    name: str
    topic: str


@dataclass(frozen=True)
class Topics:
    states: tuple[str, ...]
    commands: tuple[str, ...]
    cameras: dict[str, str]  # By our name for each. The main one is first.
    arm: Arm | None  # The arm whose joints become poses, if we know it.


def topics_of(bag: RosBag, options: ImportOptions, label: str) -> Topics:
    joints = {t: set[str]() for t, kind in bag.types.items() if kind == messages.JOINT_STATE}
    require(
        joints,
        f"{label} is a ROS 2 bag with no sensor_msgs/JointState, only "
        f"{', '.join(sorted(bag.types))}. Record the arm's joint states too.",
    )
    for topic, _, message in bag.messages([*joints]):  # Each message may have only some joints.
        joints[topic].update(messages.positions_in(message))
    likely = [topic for topic in joints if not _COMMANDING.search(topic)] or [*joints]
    every = [name for topic in likely for name in joints[topic]]
    is_one_robot = len(set(every)) == len(every)  # An arm and its gripper may have a topic each.
    states = _chosen("state", likely, [*joints], options, label, is_one_robot)
    arm = _arm_of({topic: joints[topic] for topic in states}, options, label)
    commands = tuple[str, ...]()
    if arm:  # A known arm's labels need no commands.
        _check_finger(arm, states, joints, options, label)
    elif options.action != _NO_COMMANDS:
        others = [topic for topic, kind in bag.types.items() if kind in messages.COMMANDS]
        others += [topic for topic in joints if topic not in states]
        likely = [t for t in others if _COMMANDING.search(t) or bag.types[t] == messages.TRAJECTORY]
        if not (commands := _chosen("action", likely, others, options, label)):
            logger.info(f"{label} has no commands, so each action is the joints' next positions.")
    return Topics(states, commands, cameras_in(bag, options, label), arm)


def _chosen(
    what: str,
    likely: list[str],
    possible: list[str],
    options: ImportOptions,
    label: str,
    suggest_all: bool = False,
) -> tuple[str, ...]:
    if named := tuple(f"/{topic.lstrip('/')}" for topic in getattr(options, what)):
        for topic in named:
            require_known(f"{what} topic", topic, possible)
        return named
    if len(likely) > 1:
        guess = tuple(likely if suggest_all else likely[:1])
        raise AmbiguousData(
            f"{label} has several topics that could be its {what}: {', '.join(likely)}. Name one "
            f"or more with --{what}.",
            dataclasses.replace(options, **{what: guess}),  # type: ignore[arg-type]
        )
    return tuple(likely)


def _arm_of(joints: dict[str, set[str]], options: ImportOptions, label: str) -> Arm | None:
    """Several arms have the same joint names, so a topic or the user must name the arm too."""
    if options.action_space in ("other", "robosuite"):
        return None
    fitting = [
        Arm(name, topic)
        for topic, names in joints.items()
        for name, model in ARMS.items()
        if names >= set(model.joint_names)
    ]
    widowx = next((arm for arm in fitting if arm.name == DEFAULT_ARM), None)
    if options.action_space == "widowx":
        lacking = f"{', '.join(joints)} of {label} lacks a WidowX's joints"
        require(widowx, f"{lacking}. Leave out --action-space.")
        return widowx
    if len({arm.topic for arm in fitting}) != 1:
        return None
    fingers = {ARMS[arm.name].gripper.joint for arm in fitting}
    if not all(names & fingers for topic, names in joints.items() if topic != fitting[0].topic):
        return None  # A pose would leave out the other joints that were asked for.
    if named := [arm for arm in fitting if arm.name in re.split("[/_]", arm.topic.lower())]:
        return named[0]
    if not widowx:  # Names such as joint_0 are common, and the gripper's is not.
        every = set().union(*joints.values())
        return next((arm for arm in fitting if ARMS[arm.name].gripper.joint in every), None)
    raise AmbiguousData(
        f"{widowx.topic} of {label} has the joints of a WidowX 250 S, and so have other arms. If "
        "it is one, --action-space widowx turns them into poses. If not, --action-space other "
        "keeps them as they are.",
        dataclasses.replace(options, action_space="other"),
    )


def _check_finger(
    arm: Arm,
    states: tuple[str, ...],
    joints: dict[str, set[str]],
    options: ImportOptions,
    label: str,
) -> None:
    finger = ARMS[arm.name].gripper.joint
    holders = [topic for topic, names in joints.items() if finger in names]
    if options.fixed_gripper or set(holders) & set(states):
        return
    lacking = f"{arm.topic} of {label} has no {finger}, so nothing says when the gripper closes."
    if holders:
        raise AmbiguousData(
            f"{lacking} Add its topic to --state: {' or '.join(holders)}.",
            dataclasses.replace(options, state=(*states, holders[0])),
        )
    raise AmbiguousData(
        f"{lacking} Record that joint too. If the gripper never moves, give --fixed-gripper open "
        "or closed.",
        dataclasses.replace(options, fixed_gripper="open"),
    )
