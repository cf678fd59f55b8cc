"""The model of a described arm, whose kinematics MuJoCo computes."""

import ctypes.util
import functools
import importlib
import os
import sys
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

from iwr_core.robot.arms.description import Description, Placement
from iwr_core.robot.arms.model import ArmModel
from iwr_core.robot.pose import FINGER_OPEN_M, Pose
from iwr_core.robot.rotations import to_quaternion

_ITERATIONS, _MOST_STEP_RAD, _CONVERGED = 40, 0.3, 1e-12
_ASLEEP_RAD = 0.15
_RATED_SHARE = 0.7  # Of a joint's rated speed and effort, which is the most that IWR allows.


@functools.cache
def _mujoco() -> Any:
    """MuJoCo chooses its OpenGL on import. The simulator needs EGL, and a real arm needs none."""
    if sys.platform == "linux":
        os.environ.setdefault("MUJOCO_GL", "egl" if ctypes.util.find_library("EGL") else "disable")
    return importlib.import_module("mujoco")


def placed(frame: Placement) -> str:
    """The attributes that put a body or a site there, in MuJoCo's XML."""
    x, y, z, w = frame.quaternion
    return f'pos="{" ".join(map(repr, frame.position_m))}" quat="{w!r} {x!r} {y!r} {z!r}"'


class _Kinematics:
    """It loads MuJoCo on first use, since the Python of `ros2 launch` may lack it."""

    def __init__(self, description: Description) -> None:
        self._description, self._turn = description, threading.Lock()

    @functools.cached_property
    def _model_and_data(self) -> tuple[Any, Any]:
        joints = self._description.joints
        bodies = "".join(
            f'<body {placed(joint)}><joint axis="{" ".join(map(repr, joint.axis))}"/>'
            '<inertial pos="0 0 0" mass="1" diaginertia="1 1 1"/>'
            for joint in joints
        )
        chain = f"{bodies}<site {placed(self._description.tool)}/>{'</body>' * len(joints)}"
        model = _mujoco().MjModel.from_xml_string(
            f"<mujoco><worldbody>{chain}</worldbody></mujoco>"
        )
        return model, _mujoco().MjData(model)

    def _move(self, joints: np.ndarray) -> Any:
        model, data = self._model_and_data
        data.qpos[:] = joints
        _mujoco().mj_kinematics(model, data)
        return data

    def forward(self, joints: np.ndarray, finger_m: float = FINGER_OPEN_M) -> Pose:
        with self._turn:
            data = self._move(joints)
            return Pose(data.site_xpos[0].copy(), data.site_xmat[0].reshape(3, 3).copy(), finger_m)

    def link_heights_m(self, joints: np.ndarray) -> Sequence[float]:
        """The first two joints stay on the base."""
        with self._turn:
            return list(self._move(joints).xanchor[2:, 2].tolist())

    def inverse(self, pose: Pose, near: np.ndarray) -> np.ndarray | None:
        """Newton's method in short steps, so that it keeps to the branch of `near`."""
        jacobian = np.empty((6, len(near)))
        with self._turn:
            for _ in range(_ITERATIONS):
                data, model = self._move(near), self._model_and_data[0]
                *turn, _ = to_quaternion(pose.rotation @ data.site_xmat[0].reshape(3, 3).T)
                error = np.append(pose.position - data.site_xpos[0], 2 * np.array(turn))
                if not abs(error).max() > _CONVERGED:
                    return near if np.isfinite(error).all() else None
                _mujoco().mj_comPos(model, data)
                _mujoco().mj_jacSite(model, data, jacobian[:3], jacobian[3:], 0)
                step = np.linalg.lstsq(jacobian, error, rcond=1e-6)[0]
                near = near + step / max(1, abs(step).max() / _MOST_STEP_RAD)
        return None


@functools.cache
def model_of(description: Description) -> ArmModel:
    joints, kinematics = description.joints, _Kinematics(description)
    speed_rad_s = min(2.0, *(_RATED_SHARE * joint.speed_rad_s or 2.0 for joint in joints))
    limits = {
        "joint_speed_rad_s": speed_rad_s,
        "homing_speed_rad_s": min(0.5, speed_rad_s),
        "effort_ma": [1000] * len(joints),
        "effort_nm": [round(_RATED_SHARE * joint.effort_nm, 2) for joint in joints],
    }
    return ArmModel(
        joint_names=tuple(joint.name for joint in joints),
        lower_rad=np.array([joint.lower_rad for joint in joints]),
        upper_rad=np.array([joint.upper_rad for joint in joints]),
        home_rad=np.array(description.ready_rad),
        sleep_rad=np.array(description.sleep_rad),
        sleep_tolerance_rad=np.full(len(joints), _ASLEEP_RAD),
        continuous=np.array([joint.continuous for joint in joints]),
        gripper=description.gripper,
        forward=kinematics.forward,
        inverse=kinematics.inverse,
        link_heights_m=kinematics.link_heights_m,
        rig_defaults={"driver": "ros2_control", "limits": limits},
        description=description,
    )
