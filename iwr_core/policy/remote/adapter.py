"""An adapter says what an outside policy expects and returns, and converts to and from that."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, get_args

import numpy as np
from PIL import Image, ImageOps

from iwr_core.common.config import check_range
from iwr_core.common.errors import require
from iwr_core.data import pixels
from iwr_core.data.labels import GRIPPER, remap_gripper
from iwr_core.policy.remote import messages
from iwr_core.robot import rotations
from iwr_core.robot.execution import Execution
from iwr_core.robot.observation import MAIN

Column = Literal["x", "y", "z", "roll", "pitch", "yaw", "opening", "zero"]
_COLUMNS: tuple[Column, ...] = get_args(Column)
_MOST_STEPS = 1000
_MOST_M, _MOST_RAD = 0.5, 2 * math.pi  # No arm makes such a step, so a larger action is a fault.


@dataclass(frozen=True, kw_only=True)
class CameraInput:
    name: str | None = MAIN  # The rig's camera. With none, the policy gets a black image.
    key: str
    width_px: int = 224
    height_px: int = 224
    fit: Literal["stretch", "pad", "jpeg"] = "stretch"  # The last sends the camera's own file.
    channels_first: bool = False
    under: str | None = None  # The key of a map that holds `key`, if the request nests its images.

    def __post_init__(self) -> None:
        check_range(self, 1, 2048, "width_px", "height_px")
        require(self.name or self.fit != "jpeg", "fit is jpeg, which needs a camera's name.")
        require(not (self.channels_first and self.fit == "jpeg"), "fit is jpeg, which has no axes.")

    def images(self, frames: Sequence[Mapping[str, bytes]]) -> np.ndarray | list[bytes]:
        if self.name is None:
            images = np.zeros((len(frames), self.height_px, self.width_px, 3), np.uint8)
        elif self.fit == "jpeg":
            return [seen[self.name] for seen in frames]
        else:
            images = np.stack([self._resized(seen[self.name]) for seen in frames])
        return np.moveaxis(images, -1, 1) if self.channels_first else images

    def _resized(self, jpeg: bytes) -> np.ndarray:
        image, size = Image.fromarray(pixels.decode(jpeg)), (self.width_px, self.height_px)
        if self.fit == "pad":
            return np.asarray(ImageOps.pad(image, size, Image.Resampling.BILINEAR))
        return np.asarray(image.resize(size, Image.Resampling.LANCZOS))


@dataclass(frozen=True, kw_only=True)
class StateInput:
    key: str = messages.STATE
    layout: tuple[Column, ...] = _COLUMNS[:-1]
    dtype: Literal["float32", "float64"] = "float32"


@dataclass(frozen=True, kw_only=True)
class ActionOutput:
    key: str = messages.ACTIONS
    kind: Literal["motion", "commands", "poses"] = "motion"
    size: int = 7  # Any numbers past the seventh are padding.
    gripper: tuple[float, float] = (1.0, 0.0)  # Its values for open and for closed.
    rate_hz: float | None = None  # The default is the arm's own rate of steps.

    def __post_init__(self) -> None:
        check_range(self, 7, 256, "size")
        require(len(set(self.gripper)) == 2, "gripper needs two values: for open, and for closed.")
        require(self.rate_hz is None or 1 <= self.rate_hz <= 200, "rate_hz must be 1 to 200.")


@dataclass(frozen=True, kw_only=True)
class Adapter:
    server: str = ""
    cameras: tuple[CameraInput, ...] = ()
    state: StateInput | None = field(default_factory=StateInput)
    history: int = 1  # Above 1, images and states get a first axis for time.
    instruction: str | None = None  # The default is the task's.
    instruction_key: str | None = messages.INSTRUCTION
    reset_key: str | None = None  # It is sent as true in the first request of a rollout.
    actions: ActionOutput = field(default_factory=ActionOutput)
    horizon: int | None = None  # In the arm's steps. The default is twice the executed steps.
    execution: Execution = field(default_factory=lambda: Execution(executed_steps=3))
    timeout_s: float = 10.0
    check_on_demo: bool = True
    simulated: bool = False  # It learned in a simulator, and so never drives a real arm.
    arm: str | None = None  # The one that it learned on, if another must not run it unasked.

    def __post_init__(self) -> None:
        check_range(self, 1, 64, "history")
        check_range(self, 0.1, 600, "timeout_s")
        keys = [self.state.key if self.state else None, self.instruction_key, self.reset_key]
        keys += [camera.key for camera in self.cameras if not camera.under]
        for camera in self.cameras:
            require(
                not camera.under or camera.under not in keys,
                f"cameras has under: {camera.under}, which is another input's key. Rename one.",
            )

    @property
    def camera_names(self) -> tuple[str, ...]:
        return tuple(camera.name for camera in self.cameras if camera.name)

    @property
    def settings(self) -> dict[str, Any]:
        """As plain values. They identify a policy, so keys that few cameras use are left out."""
        content = dataclasses.asdict(self)
        for camera in content["cameras"]:
            for key in [key for key in ("channels_first", "under") if not camera[key]]:
                del camera[key]
        return content

    def request(
        self, frames: Sequence[Mapping[str, bytes]], states: np.ndarray, instruction: str
    ) -> dict[str, Any]:
        """Takes observations oldest first. If there are too few, the oldest is repeated."""
        steps = np.arange(len(states) - self.history, len(states)).clip(min=0)
        seen = [frames[step] for step in steps] if self.cameras else []
        newest, request = 0 if self.history == 1 else slice(None), dict[str, Any]()
        for camera in self.cameras:
            within = request.setdefault(camera.under, {}) if camera.under else request
            within[camera.key] = camera.images(seen)[newest]
        if self.state:
            columns = np.pad(states[steps], [(0, 0), (0, 1)])
            layout = list(map(_COLUMNS.index, self.state.layout))
            request[self.state.key] = columns[:, layout].astype(self.state.dtype)[newest]
        if self.instruction_key:
            request[self.instruction_key] = self.instruction or instruction
        return request

    def motion(self, reply: Mapping[str, Any], state: np.ndarray, step_hz: float) -> np.ndarray:
        """Returns a reply's actions as IWR's own: the motion in each of the arm's steps."""
        given = self.actions
        require(given.key in reply, f"its reply has no {given.key!r}")
        actions = remap_gripper(_numbers(reply[given.key], given.size), given.gripper, (1, 0))
        if given.kind != "motion":
            poses = actions[:, :6] if given.kind == "poses" else _commanded(state, actions)
            actions[:, :6] = np.diff(poses, axis=0, prepend=state[None, :6])
            actions[:, 3:6] = rotations.wrap(actions[:, 3:6])
        require(
            abs(actions[:, :3]).max() <= _MOST_M and abs(actions[:, 3:6]).max() <= _MOST_RAD,
            f"one of its actions moves by over {_MOST_M} m, or turns by over a full circle",
        )
        actions[:, GRIPPER] = actions[:, GRIPPER] > 0.5
        return _resampled(actions, given.rate_hz / step_hz) if given.rate_hz else actions


def _numbers(value: Any, size: int) -> np.ndarray:
    """Returns (steps, 7) finite numbers."""
    try:
        actions = np.asarray(value)
    except ValueError:  # Its rows differ in length.
        actions = np.asarray(None)
    require(actions.dtype.kind in "biuf", "its actions are not an array of numbers")
    require(
        actions.ndim == 2 and actions.shape[1] == size and 1 <= len(actions) <= _MOST_STEPS,
        f"its actions have the shape {actions.shape}, and not (steps, {size})",
    )
    require(np.isfinite(actions[:, :7]).all(), "its actions hold NaN or infinity")
    return actions[:, :7].astype(float)


def _commanded(state: np.ndarray, commands: np.ndarray) -> np.ndarray:
    """Returns the pose after each of Bridge's commands, whose turns are about the base's axes."""
    rotation, angles = rotations.from_euler(*state[3:6]), []
    for command in commands:
        rotation = rotations.from_euler(*command[3:6]) @ rotation
        angles.append(rotations.to_euler(rotation))
    return np.column_stack([state[:3] + commands[:, :3].cumsum(axis=0), angles])


def _resampled(actions: np.ndarray, per_step: float) -> np.ndarray:
    """Cuts the same path into steps of `per_step` actions. A rest of under a step is dropped."""
    ends = per_step * np.arange(max(1, int(len(actions) / per_step + 1e-9)) + 1)
    path = np.pad(actions[:, :6].cumsum(axis=0), [(1, 0), (0, 0)])
    poses = np.column_stack([np.interp(ends, np.arange(len(path)), column) for column in path.T])
    last = np.ceil(ends[1:] - 1e-9).astype(int).clip(max=len(actions)) - 1
    return np.column_stack([np.diff(poses, axis=0), actions[last, GRIPPER]])
