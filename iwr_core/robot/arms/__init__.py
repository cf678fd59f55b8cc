"""The arms that a rig file's `arm` key can name. A new one is two files in config/arms/."""

import dataclasses
from pathlib import Path

from iwr_core.common import config
from iwr_core.robot.arms import wx250s
from iwr_core.robot.arms.described import model_of
from iwr_core.robot.arms.description import Description, with_its_urdf
from iwr_core.robot.arms.model import ArmModel

DEFAULT_ARM = "wx250s"


def _shipped(path: Path) -> ArmModel:
    content = config.read("arm", path)
    described = with_its_urdf(content.pop("description"), path.parent)
    model = model_of(config.build(Description, described))
    return dataclasses.replace(model, rig_defaults=config.merge(model.rig_defaults, content))


ARMS = {DEFAULT_ARM: wx250s.MODEL} | {n: _shipped(path) for n, path in config.named("arm").items()}
