"""The arms that a rig file's `arm` key can name. A new arm is a file here and a line in ARMS."""

from iwr_core.robot.arms import wx250s

ARMS = {"wx250s": wx250s.MODEL}
