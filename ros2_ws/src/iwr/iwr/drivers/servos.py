"""Diagnoses an Interbotix arm's nine servos from register reads. Nothing here needs ROS.

A servo that has shut itself off flags every reply as an error, so the driver can read none of its
registers, not even the one that gives the cause. A read of a group then stops at that servo, and
returns the values so far. One lost packet looks the same, and so does an arm with no power.
"""

from collections.abc import Callable, Generator
from typing import NamedTuple

from iwr_core.robot.arms import wx250s

GROUP_ALL = (*wx250s.JOINT_NAMES, "gripper")
# These joints have a second motor, which obeys what is written to the first and is in no group.
SHADOWS = {"shoulder": "shoulder_shadow", "elbow": "elbow_shadow"}
MOTORS = (*GROUP_ALL, *SHADOWS.values())

SILENT = "it does not answer: overloaded, too hot, or unplugged"
LIMP = "its torque is off"
TRIES = 3

# From the vendor's file for each arm. Without these in their EEPROM, motors turn the wrong way.
REVERSED = {
    "wx250s": ("shoulder_shadow", "elbow_shadow", "wrist_angle"),
    "vx300s": ("shoulder", "elbow", "wrist_angle"),
}
_SECONDARY_IDS = {"shoulder_shadow": 2, "elbow_shadow": 4}


class Read(NamedTuple):
    cmd_type: str
    name: str
    reg: str


Faults = dict[str, str]  # For each motor that has shut off, what is known of why.
Reader = Callable[[Read], list[int]]
Survey = Generator[Read, list[int], Faults]


def survey() -> Survey:
    """Yields each read and is sent its values, so that the arm's loop need not wait for them."""
    values = yield Read("group", "all", "Torque_Enable")
    torque = dict(zip(GROUP_ALL, values, strict=False))
    for motor in MOTORS:
        for _ in range(TRIES):
            if motor not in torque and (values := (yield Read("single", motor, "Torque_Enable"))):
                torque[motor] = values[0]
    return {motor: LIMP if motor in torque else SILENT for motor in MOTORS if not torque.get(motor)}


def find_faults(read: Reader) -> Faults:
    reads = survey()
    try:
        request = next(reads)
        while True:
            request = reads.send(read(request))
    except StopIteration as end:
        return end.value


def none_answers(faults: Faults) -> bool:
    return all(faults.get(motor) == SILENT for motor in MOTORS)


def describe(faults: Faults) -> str:
    if none_answers(faults):
        return "no motor answers"
    if all(faults.get(motor) == LIMP for motor in MOTORS):
        return "every motor's torque is off, as it is after a power cut"
    return "; ".join(f"the {motor} motor has shut off ({why})" for motor, why in faults.items())


def fix_for(faults: Faults) -> str:
    if none_answers(faults):
        return "check the arm's power and USB cable, and start `iwr driver` again"
    return "run `iwr recover`"


def is_simulated(read: Reader) -> bool:
    """The vendor's simulated driver knows the profile's registers, and no others."""
    knows_profile = len(read(Read("group", "all", "Profile_Velocity"))) == len(GROUP_ALL)
    return knows_profile and not any(read(Read("single", m, "Torque_Enable")) for m in GROUP_ALL)


def unconfigured(read: Reader, arm: str = "wx250s") -> list[str]:
    """The motors whose EEPROM is not set for that arm. `survey` reports the unreadable ones."""

    def is_wrong(motor: str) -> bool:
        modes = read(Read("single", motor, "Drive_Mode"))
        ids = read(Read("single", motor, "Secondary_ID")) if motor in _SECONDARY_IDS else []
        wrong_way = any(bool(mode & 1) != (motor in REVERSED[arm]) for mode in modes)
        return wrong_way or any(found != _SECONDARY_IDS[motor] for found in ids)

    return [motor for motor in MOTORS if is_wrong(motor)]


def profile_registers(profile_s: float) -> dict[str, int]:
    """The motion profile, in ms. Other programs change it, and a reboot sets full speed."""
    return {
        "Profile_Velocity": round(1000 * profile_s),
        "Profile_Acceleration": round(400 * profile_s),
    }
