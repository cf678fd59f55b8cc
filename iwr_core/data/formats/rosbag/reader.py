"""Reads ROS 2 bags that other programs recorded, each as one episode."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from iwr_core.common.errors import IwrError, logger, require
from iwr_core.common.files import digest, visible
from iwr_core.data.action_space import UNKNOWN, WIDOWX, ActionSpace
from iwr_core.data.episode import Episode
from iwr_core.data.formats.convention import Convention, infer_convention
from iwr_core.data.formats.rosbag.messages import RosBag
from iwr_core.data.formats.rosbag.timeline import Joint, Timeline
from iwr_core.data.formats.rosbag.topics import Topics, topics_of
from iwr_core.data.import_options import AmbiguousData
from iwr_core.data.labels import GRIPPER, gripper_from_opening, label
from iwr_core.data.recording.bag import IDLE
from iwr_core.data.source import FileSource, Part, Skipped, matches, or_skipped, stamp_of
from iwr_core.robot.arms import ARMS
from iwr_core.robot.pose import FINGER_OPEN_M
from iwr_core.robot.rig import rig_label

_METADATA = "metadata.yaml"
_BRIDGES_HZ = 5.0
_PAST_A_LIMIT_RAD = 0.1


class RosBags(FileSource):
    """Reads a bag's folder or file, or a folder of them. The first sound bag sets the layout."""

    format = "ros2-bag"
    suffixes = (".mcap", ".db3")
    has_columns = True

    @classmethod
    def claims(cls, path: Path, names: list[str]) -> bool:
        stored = any(name.removesuffix(".zstd").endswith(cls.suffixes) for name in names)
        return (_METADATA in names and stored) or super().claims(path, names)

    def list_parts(self) -> list[Part]:
        layout, parts = self._first_layout(), []
        for path in self.found:
            stamp = digest([stamp_of(*visible(path) or [path]), repr(layout)])
            parts.append(Part(self.name_of(path), stamp, layout))
        return parts

    def _first_layout(self) -> "_Layout":
        faults = []
        for path in self.found:
            try:
                return self._layout_of(RosBag(path), self.name_of(path))
            except AmbiguousData:
                raise
            except IwrError as error:
                faults.append(error)
        raise faults[0]

    def _layout_of(self, bag: RosBag, name: str) -> "_Layout":
        timeline = Timeline(bag, topics := topics_of(bag, self.options, name))
        states, commands = map(timeline.joints, (topics.states, topics.commands))
        require(states, f"The joint states of {name} have no positions. Record those too.")
        require(
            commands or not topics.commands,
            f"The commands of {name} have no positions. Add: --action none",
        )
        if topics.arm:
            model, topic = ARMS[topics.arm], topics.states[0]
            finger = [joint for joint in states if joint[1] == model.gripper.joint][:1]
            if not finger:
                logger.warning(f"{topic} has no {model.gripper.joint}, so the gripper stays open.")
            states = [(topic, joint) for joint in model.joint_names] + finger
            convention = Convention(WIDOWX, rig_label("ros2", topics.arm), _BRIDGES_HZ)
        else:
            space = ActionSpace(UNKNOWN, _names(states), _names(commands or states))
            plain = Convention(space, "ros2", timeline.rate_hz())
            convention = infer_convention(plain, [], self.options, False, name)
        return _Layout(topics, states, commands, convention, self.options.keep_idle)

    def keeps_paths(self) -> bool:
        return True

    def may_match(self, part: Part, match: str | None) -> bool:
        return matches(match, part.name)

    def read(self, part: Part, match: str | None) -> Iterator[Episode | Skipped]:
        yield or_skipped(part.name, part.details.episode, part.name, self.path_of(part.name))


def _names(joints: list[Joint]) -> tuple[str, ...]:
    is_unique = len({name for _, name in joints}) == len(joints)
    return tuple(name if is_unique else f"{topic}/{name}" for topic, name in joints)


@dataclass(frozen=True)
class _Layout:
    topics: Topics
    states: list[Joint]
    commands: list[Joint]
    convention: Convention
    keep_idle: bool

    def episode(self, name: str, path: Path) -> Episode:
        timeline, rate_hz = Timeline(bag := RosBag(path), self.topics), self.convention.rate_hz
        if not self.topics.arm:
            own_hz = timeline.rate_hz()
            require(own_hz >= 0.8 * rate_hz, f"it has {own_hz:g} Hz, and the first bag {rate_hz:g}")
        steps_s = timeline.steps_s(rate_hz)
        states = timeline.measured(self.states, steps_s, rate_hz)
        states[~timeline.is_filmed(steps_s, rate_hz)] = np.nan
        share = np.isfinite(states).all(axis=1).mean()
        require(share > 0.5, f"a camera or a joint is silent in {1 - share:.0%} of its steps")
        if self.topics.arm:
            states = _poses(self.topics.arm, states)
            moving = np.arange(len(states)) if self.keep_idle else _moving(states)
            states, steps_s = states[moving], steps_s[moving]
            require(len(states) > 1, "the arm never moves")
            actions = label(states, gripper_from_opening(states[:, GRIPPER]))
        elif self.commands:
            actions = timeline.commanded(self.commands, steps_s, rate_hz)
        else:
            actions = states[1:]
        # A step is left out if a topic was silent in it. No label then spans the gap.
        steps = np.flatnonzero(np.isfinite(np.hstack([states[: len(actions)], actions])).all(1))
        require(len(steps), "it has no step with a frame, sound joint positions and a command")
        states, actions, how = states[steps], actions[steps], self.convention
        cameras = timeline.frames(steps_s[steps], rate_hz)
        robot = how.rig, rate_hz, how.action_space
        return Episode(name, bag.instruction, states, actions, actions, cameras, *robot)


def _poses(arm: str, positions: np.ndarray) -> np.ndarray:
    """NaN stands for joints past their limits: after a failed read, Interbotix's driver has -pi."""
    model, states = ARMS[arm], np.full((len(positions), 7), np.nan)
    for step, (joints, finger) in enumerate(
        np.split(p, [len(model.joint_names)]) for p in positions
    ):
        if model.within_limits(joints, _PAST_A_LIMIT_RAD):
            finger_m = model.gripper.to_finger_m(finger[0]) if len(finger) else FINGER_OPEN_M
            states[step] = model.forward(joints, finger_m).state
    return states


def _moving(states: np.ndarray) -> np.ndarray:
    """The steps that differ from the last one kept. A gap counts as differing."""
    steps = [0]
    for step in range(1, len(states)):
        if not (abs(states[step] - states[steps[-1]]) < IDLE).all():
            steps.append(step)
    return np.array(steps)
