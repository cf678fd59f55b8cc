"""Stands in for the driver's service types, which cannot be installed from a registry."""

from dataclasses import make_dataclass
from types import SimpleNamespace


def _service(**fields):
    described = [(name, type(default), default) for name, default in fields.items()]
    common = [("cmd_type", str, ""), ("name", str, "")]
    return SimpleNamespace(Request=make_dataclass("Request", common + described, kw_only=True))


RobotInfo = _service()
RegisterValues = _service(reg="", value=0)
TorqueEnable = _service(enable=False)
Reboot = _service(enable=False, smart_reboot=False)
