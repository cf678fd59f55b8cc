"""Reads ROS 2 bags that other programs recorded, each as one episode."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from iwr_core.common.errors import IwrError, logger, require
from iwr_core.common.files import digest, visible
from iwr_core.data.action_space import UNKNOWN, WIDOWX, ActionSpace
from iwr_core.data.episode import Episode
from iwr_core.data.formats.convention import Convention, infer_convention
from iwr_core.data.formats.rosbag.bag import METADATA, SUFFIXES, RosBag, grouped
from iwr_core.data.formats.rosbag.clocks import MAX_LATENCY_S
from iwr_core.data.formats.rosbag.timeline import Joint, Timeline
from iwr_core.data.formats.rosbag.topics import Topics, topics_of
from iwr_core.data.import_options import COLUMN_OPTIONS, AmbiguousData
from iwr_core.data.labels import GRIPPER, gripper_from_opening, label
from iwr_core.data.recording.bag import IDLE
from iwr_core.data.source import FileSource, Part, SingleEpisodes, stamp_of
from iwr_core.robot.arms import ARMS
from iwr_core.robot.arms.model import ArmModel
from iwr_core.robot.pose import finger_of
from iwr_core.robot.rig import rig_label

_BRIDGES_HZ = 5.0
_PAST_A_LIMIT_RAD = 0.1
_SLOWEST_FINGER_HZ = 1.0  # A gripper's own driver may report far less often than the arm's.
_NO_LATENCY_S = 5.0  # Stamps that are later than this can only be another clock's.
_GRIPPER_JOINT = re.compile("finger|gripper|jaw|knuckle", re.IGNORECASE)

# Increase this when a bag is read differently, so that cached stores are rebuilt.
_READING_REVISION = 2


class RosBags(SingleEpisodes, FileSource):
    """Reads a bag's folder or file, or a folder of them. The first valid bag sets the layout."""

    format = "ros2-bag"
    suffixes = SUFFIXES
    takes = (*COLUMN_OPTIONS, "fixed_gripper", "max_latency")

    @classmethod
    def claims(cls, path: Path, names: list[str]) -> bool:
        stored = any(name.removesuffix(".zstd").endswith(cls.suffixes) for name in names)
        return (METADATA in names and stored) or super().claims(path, names)

    def list_parts(self) -> list[Part]:
        bags = grouped(self.found)
        if split := next((paths for paths in bags if len(paths) > 1), None):
            logger.info(
                f"Reading {self.name_of(split[0])} to {split[-1].name} as one episode, as each "
                "begins where the last one ends. For separate episodes, give each its own folder."
            )
        layout, parts = self._first_layout(bags), []
        for paths in bags:
            files = [file for path in paths for file in visible(path) or [path]]
            stamp = digest([stamp_of(*files), repr(layout), _READING_REVISION])
            parts.append(Part(self.name_of(paths[0]), stamp, (layout, paths)))
        return parts

    def _first_layout(self, bags: list[list[Path]]) -> "_Layout":
        faults = []
        for paths in bags:
            try:
                return self._layout_of(RosBag(*paths), self.name_of(paths[0]))
            except AmbiguousData:
                raise
            except IwrError as error:
                faults.append(error)
        raise faults[0]

    def _layout_of(self, bag: RosBag, name: str) -> "_Layout":
        options, topics = self.options, topics_of(bag, self.options, name)
        timeline = Timeline(bag, topics, options.max_latency or MAX_LATENCY_S)
        states, commands = map(timeline.joints, (topics.states, topics.commands))
        require(states, f"The joint states of {name} have no positions. Record those too.")
        require(
            commands or not topics.commands,
            f"The commands of {name} have no positions. Add: --action none",
        )
        _note_clocks(timeline.behind_s, name)
        if arm := topics.arm:
            states = [(arm.topic, joint) for joint in ARMS[arm.name].joint_names]
            convention = Convention(WIDOWX, rig_label("ros2", arm.name), _BRIDGES_HZ)
        else:
            if options.gripper:  # It describes the last column, and a bag's joints have no order.
                (commands or states).sort(key=lambda joint: bool(_GRIPPER_JOINT.search(joint[1])))
            space = ActionSpace(UNKNOWN, _names(states), _names(commands or states))
            plain = Convention(space, "ros2", timeline.rate_hz())
            convention = infer_convention(plain, [], options, False, name)
        chosen = options.keep_idle, options.fixed_gripper, options.max_latency or MAX_LATENCY_S
        return _Layout(topics, states, commands, convention, *chosen)

    def episode(self, part: Part) -> Episode:
        layout, paths = part.details
        return layout.episode(part.name, paths)


def _note_clocks(behind_s: dict[str, float], name: str) -> None:
    """A clock that is ahead shows in a bag, but one that is behind looks like slow delivery."""
    if len(set(behind_s.values())) < 2:
        return
    for topic, late_s in behind_s.items():
        if 0 < late_s < _NO_LATENCY_S:
            logger.warning(
                f"{topic} of {name} is stamped about {late_s:.1f} s before it arrives, so its "
                "clock is taken to be behind, and is corrected. If its messages really take that "
                f"long, import it with --max-latency {late_s + 0.2:.1f}"
            )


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
    fixed_gripper: str | None
    max_latency_s: float

    def episode(self, name: str, paths: list[Path]) -> Episode:
        bag, rate_hz = RosBag(*paths), self.convention.rate_hz
        timeline = Timeline(bag, self.topics, self.max_latency_s)
        if not self.topics.arm:
            own_hz = timeline.rate_hz()
            require(own_hz >= 0.8 * rate_hz, f"it has {own_hz:g} Hz, and the first bag {rate_hz:g}")
        steps_s = timeline.steps_s(rate_hz)
        states = timeline.measured(self.states, steps_s, rate_hz)
        if arm := self.topics.arm:
            states = np.column_stack([states, self._finger_m(ARMS[arm.name], timeline, steps_s)])
        states[~timeline.is_filmed(steps_s, rate_hz)] = np.nan
        share = np.isfinite(states).all(axis=1).mean()
        require(share > 0.5, f"a camera or a joint is silent in {1 - share:.0%} of its steps")
        if arm:
            states = _poses(ARMS[arm.name], states)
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
        require(len(steps), "it has no step with a frame, valid joint positions and a command")
        states, actions, how = states[steps], actions[steps], self.convention
        cameras = timeline.frames(steps_s[steps], rate_hz)
        robot = how.rig, rate_hz, how.action_space
        return Episode(name, bag.instruction, states, actions, actions, cameras, *robot)

    def _finger_m(self, model: ArmModel, timeline: Timeline, steps_s: np.ndarray) -> np.ndarray:
        name = model.gripper.joint
        if finger := [joint for joint in timeline.joints(self.topics.states) if joint[1] == name]:
            positions = timeline.measured(finger[:1], steps_s, _SLOWEST_FINGER_HZ)[:, 0]
            return np.array([*map(model.gripper.to_finger_m, positions)])
        require(
            self.fixed_gripper,
            f"it has no {name}; if its gripper never moves, give --fixed-gripper open or closed",
        )
        return np.full(len(steps_s), finger_of(self.fixed_gripper == "open"))


def _poses(model: ArmModel, positions: np.ndarray) -> np.ndarray:
    """NaN stands for joints past their limits: after a failed read, Interbotix's driver has -pi."""
    states = np.full((len(positions), 7), np.nan)
    for step, row in enumerate(positions):
        if model.within_limits(row[:-1], _PAST_A_LIMIT_RAD):
            states[step] = model.forward(row[:-1], row[-1]).state
    return states


def _moving(states: np.ndarray) -> np.ndarray:
    """The steps that differ from the last one kept. A gap counts as differing."""
    steps = [0]
    for step in range(1, len(states)):
        if not (abs(states[step] - states[steps[-1]]) < IDLE).all():
            steps.append(step)
    return np.array(steps)
