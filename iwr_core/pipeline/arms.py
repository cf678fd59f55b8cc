"""Telling what came from the simulator from what came from a real arm."""

from iwr_core.common.workspace import Workspace
from iwr_core.robot.rig import load_rig


def simulators_names(workspace: Workspace) -> set[str]:
    """Episodes and policies name their rig, and no real rig may have one of these names."""
    return {"sim", load_rig("sim", workspace.root).name}
