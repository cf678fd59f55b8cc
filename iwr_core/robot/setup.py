"""Drafts a rig file from poses that the user jogs the arm to."""

import dataclasses
import json
import shutil
import time
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from iwr_core.common.config import build
from iwr_core.common.errors import IwrError, require, require_known
from iwr_core.common.files import write_atomically
from iwr_core.robot.limits import Limiter, LimitError, Limits
from iwr_core.robot.pose import Pose
from iwr_core.robot.rig import MOST_EMPTY_OPENING, Rig

STEPS = ("empty", "floor", "near_right", "far_left", "start")
_BRUSH_M = 0.003  # At the floor, the fingertips would rest this far into the table.
_MOST_SAG_M = 0.02
_SOFT_FLOOR_M = 0.05
_LEAST_SIDE_M = 0.05


def for_setting_up(rig: Rig) -> Rig:
    """The rig with a wide box and low speeds, since the table's position is not known yet."""
    own = rig.limits
    limits = dataclasses.replace(
        own,
        box_low_m=tuple(np.minimum(own.box_low_m, (0.08, -0.35, -0.05)).tolist()),
        box_high_m=tuple(np.maximum(own.box_high_m, (0.55, 0.35, 0.40)).tolist()),
        floor_m=min(own.floor_m, -0.05),
        speed_m_s=min(own.speed_m_s, 0.08),
        speed_rad_s=min(own.speed_rad_s, 0.6),
        homing_speed_rad_s=min(own.homing_speed_rad_s, 0.4),
        tracking_error_m=min(own.tracking_error_m, 0.06),
    )
    return dataclasses.replace(rig, limits=limits)


def soft_floor_m(rig: Rig) -> float:
    """A little above where the table is thought to be. In set-up, only a slow move goes lower."""
    return rig.limits.floor_m + _SOFT_FLOOR_M


class RigDraft:
    def __init__(self, base: Rig) -> None:
        self._base = base
        self.marks: dict[str, list[float]] = {}
        self._sags_m: dict[str, float] = {}  # How far the arm hung below its target at each mark.
        self.camera_controls: dict[str, dict[str, float]] = {}
        self.delivered: dict[str, dict[str, int] | None] = {}  # each camera's size and rate

    def mark(self, step: str, measured: Pose, target: Pose) -> str:
        """Records a step's pose and returns a message. The start pose must lie in the box."""
        require_known("step", step, STEPS)
        if step == "empty":
            require(
                target.opening < 0.05 and measured.opening < MOST_EMPTY_OPENING,
                "The fingers have not met. Close the gripper fully, with nothing in it.",
            )
            values = [measured.opening]
        elif step == "floor":  # Measured, since the target goes on down when the fingers touch.
            drop_m = self._base.model.gripper.drop_m(measured)
            values = [measured.position[2] - drop_m]
        else:  # The target, since that is what the box limits and homing goes to.
            values = list(target.state[: 6 if step == "start" else 3])
            self._sags_m[step] = target.position[2] - measured.position[2]
        values = [round(float(value), 4) + 0.0 for value in values]
        if step == "start" and (refusal := self._refusal_of(values)):
            raise IwrError(f"Episodes cannot start here: {refusal}. Move the arm, and try again.")
        self.marks[step] = values
        if "start" in self.marks and (refusal := self._refusal_of(self.marks["start"])):
            del self.marks["start"]
            return f"Set. The start pose must be set again, since {refusal} there."
        return "Set."

    def _box(self) -> tuple[np.ndarray, np.ndarray]:
        """The box's low and high corners. Unmarked sides are those of `for_setting_up`."""
        wide = for_setting_up(self._base).limits
        corners = [self.marks.get("near_right"), self.marks.get("far_left")]
        points = np.array(corners if all(corners) else [wide.box_low_m, wide.box_high_m])
        low, high = points.min(axis=0), points.max(axis=0)
        low[2] = self._floor_m() if "floor" in self.marks else wide.floor_m
        return low, high

    def _floor_m(self) -> float:
        """The floor limits targets, so it lies above the table by about the arm's own sag."""
        sag_m = min(float(np.median([*self._sags_m.values()] or [0])), _MOST_SAG_M)
        return round(self.marks["floor"][0] + max(0.0, sag_m - _BRUSH_M), 4)

    @property
    def problem(self) -> str:
        """What is wrong with the box, if anything."""
        low, high = self._box()
        sides = np.array(["deep", "wide", "high"])[high - low < _LEAST_SIDE_M]
        fix = "Set its corners again, further apart."
        return f"The box is under 5 cm {' and '.join(sides)}. {fix}" if len(sides) else ""

    def _limits(self) -> Limits:
        low, high = (tuple(corner.tolist()) for corner in self._box())
        limits = self._base.limits
        return dataclasses.replace(limits, box_low_m=low, box_high_m=high, floor_m=low[2])

    def _refusal_of(self, start: list[float]) -> str:
        if self.problem:
            return ""  # The start pose is checked once the box is fixed.
        try:
            Limiter(self._limits(), self._base.model).solve(Pose.from_state([*start, 1]))
        except LimitError as error:
            return str(error)
        return ""

    def content(self) -> dict[str, Any]:
        missing = [step.replace("_", " ") for step in STEPS if step not in self.marks]
        require(not missing, f"These are not set yet: {', '.join(missing)}.")
        require(not self.problem, self.problem)
        described = dataclasses.asdict(self._base) | {"limits": dataclasses.asdict(self._limits())}
        content: dict[str, Any] = json.loads(json.dumps(described))
        content["start_state"] = [*self.marks["start"], 1]
        (content["empty_opening"],) = self.marks["empty"]
        content["cameras"] = [
            {key: value for key, value in camera.items() if value is not None}
            | self.camera_controls.get(camera["name"], {})
            | self._as_delivered(camera)
            for camera in content["cameras"]
        ]
        build(Rig, content)  # What is saved must load.
        for key in ("joints", "tool"):  # They are read from the URDF each time.
            (content["description"] or {}).pop(key, None)
        return content

    def _as_delivered(self, camera: dict[str, Any]) -> dict[str, float]:
        """We cannot configure another driver's camera, so its measured size and rate are saved."""
        if not (camera["topic"] and (delivered := self.delivered.get(camera["name"]))):
            return {}
        rate_hz = np.clip(delivered["rate_hz"], max(10, self._base.step_hz), 120)
        return {**delivered, "rate_hz": float(rate_hz)}

    def save(self, path: Path) -> None:
        """Writes the rig file, and keeps a backup of any file that it replaces."""
        text = yaml.safe_dump(
            self.content(), sort_keys=False, default_flow_style=None, allow_unicode=True
        )
        if path.exists():
            shutil.copy2(path, path.with_name(f"{path.name}.{time.strftime('%Y%m%d-%H%M%S')}.bak"))
        write_atomically(path, f"# docs/configuration.md explains each key.\n{text}")
