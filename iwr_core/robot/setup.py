"""A rig file in the making, from poses that the user jogs the arm to."""

import dataclasses
import json
import shutil
import time
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from iwr_core.common.config import build
from iwr_core.common.errors import require, unknown
from iwr_core.common.files import atomic
from iwr_core.robot.limits import Limits, fingertip_drop_m
from iwr_core.robot.pose import Pose
from iwr_core.robot.rig import Rig

STEPS = ("floor", "near_right", "far_left", "start")
# The arm rests about 11 mm below its target, so at this floor the fingertips just brush the table.
FLOOR_MARGIN_M = 0.008


def for_setting_up(rig: Rig) -> Rig:
    """Wide and slow, since the table is not known yet."""
    limits = Limits(
        box_low_m=(0.08, -0.35, -0.05),
        box_high_m=(0.55, 0.35, 0.40),
        floor_m=-0.05,
        speed_m_s=0.08,
        speed_rad_s=0.6,
        homing_speed_rad_s=0.4,
        tracking_error_m=0.06,
    )
    return dataclasses.replace(rig, limits=limits)


class RigDraft:
    def __init__(self, base: Rig) -> None:
        self._base = base
        self.marks: dict[str, list[float]] = {}
        self.camera_controls: dict[str, dict[str, float]] = {}

    def mark(self, step: str, measured: Pose, target: Pose) -> None:
        if step not in STEPS:
            raise unknown("step", step, STEPS)
        if step == "floor":  # Measured, since the target goes on down when the fingers touch.
            values = [measured.position[2] - fingertip_drop_m(measured) + FLOOR_MARGIN_M]
        else:  # The target, since that is what the box limits and homing goes to.
            values = list(target.state[: 6 if step == "start" else 3])
        self.marks[step] = [round(float(value), 4) + 0.0 for value in values]

    def content(self) -> dict[str, Any]:
        missing = [step.replace("_", " ") for step in STEPS if step not in self.marks]
        require(not missing, f"These are not set yet: {', '.join(missing)}.")
        corners = np.array([self.marks["near_right"], self.marks["far_left"]])
        low, high, (floor_m,) = corners.min(axis=0), corners.max(axis=0), self.marks["floor"]
        low[2] = floor_m
        require(
            (high - low >= 0.05).all(), "The box is under 5 cm on a side. Set its corners again."
        )
        content: dict[str, Any] = json.loads(json.dumps(dataclasses.asdict(self._base)))
        content["start_state"] = [*self.marks["start"], 1]
        content["limits"] |= {
            "box_low_m": low.tolist(),
            "box_high_m": high.tolist(),
            "floor_m": floor_m,
        }
        content["cameras"] = [
            {key: value for key, value in camera.items() if value is not None}
            | self.camera_controls.get(camera["name"], {})
            for camera in content["cameras"]
        ]
        build(Rig, content)  # It refuses a start pose that is outside the box.
        return content

    def save(self, path: Path) -> None:
        """A file that is there already is kept beside the new one."""
        text = yaml.safe_dump(
            self.content(), sort_keys=False, default_flow_style=None, allow_unicode=True
        )
        if path.exists():
            shutil.copy2(path, path.with_name(f"{path.name}.{time.strftime('%Y%m%d-%H%M%S')}.bak"))
        with atomic(path) as draft:
            draft.write_text(f"# docs/configuration.md explains each key.\n{text}")
