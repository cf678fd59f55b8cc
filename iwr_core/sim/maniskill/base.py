"""What the suites in ManiSkill have in common."""

import logging
import math
import warnings
from typing import Any

import numpy as np

from iwr_core.common.errors import IwrError
from iwr_core.sim.environment import import_optional

warnings.filterwarnings("ignore", module="mani_skill|sapien")  # None is the user's to fix.


def make(env_id: str, overrides: dict[str, Any], **settings: Any) -> Any:
    """Makes a task with some of its class's attributes replaced. Its steps draw nothing."""
    import_optional("mani_skill.envs")
    import_optional("mani_skill").logger.setLevel(logging.ERROR)
    cls = registered(env_id).cls
    cls = type(cls.__name__, (cls,), {"get_obs": lambda *_, **__: {}, **overrides})
    # On a CPU, the cameras' usual shader lights no surface that lacks a texture.
    settings |= {"sensor_configs": {"shader_pack": "default"}, "reward_mode": "none"}
    try:
        return cls(sim_backend="cpu", render_backend="cpu", **settings)
    except (RuntimeError, FileNotFoundError) as error:
        raise IwrError(
            f"ManiSkill cannot start {env_id} ({error}). It needs Vulkan and its assets, as "
            "docs/sweeps.md says."
        ) from None


def registered(env_id: str) -> Any:
    return import_optional("mani_skill.utils.registration").REGISTERED_ENVS[env_id]


def in_base(env: Any, body: Any) -> np.ndarray:
    """A link's or an object's pose in the frame of the arm's base, as a 4 x 4 matrix."""
    pose = env.agent.robot.pose.inv() * body.pose
    return pose.to_transformation_matrix()[0].numpy().astype(float)


def heading_of(pose: np.ndarray) -> float:
    return math.atan2(pose[1, 0], pose[0, 0])
