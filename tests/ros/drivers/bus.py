"""A wx250s's or a vx300s's nine servos, as the Interbotix driver reaches them. It needs no ROS.

Written from interbotix_xs_driver 0.3.3 (xs_driver.cpp) and dynamixel-workbench
(dynamixel_driver.cpp). Like them it guards nothing, and no reply says that something failed.
"""

import math
import time

import numpy as np

ARM = ["waist", "shoulder", "elbow", "forearm_roll", "wrist_angle", "wrist_rotate"]
GROUPS = {"arm": ARM, "all": [*ARM, "gripper"]}
IDS = {name: number for number, name in enumerate(
    ["waist", "shoulder", "shoulder_shadow", "elbow", "elbow_shadow", *ARM[3:], "gripper"], 1
)}  # fmt: skip
SLEEP = [0, -1.80, 1.55, 0, 0.8, 0]
START = [0, 0.022012, 0.183101, 0, 1.365683, 0]
OVERHEATING, OVERLOAD = 4, 32
TICK_RAD = 2 * math.pi / 4096
_RAM = ("Torque_Enable", "Hardware_Error_Status", "Profile_Velocity", "Profile_Acceleration")


class Bus:
    def __init__(self, angles=START, sleep=time.sleep, arm="wx250s"):
        reversed_ones = "wrist_angle", *(j + "_shadow" * (arm == "wx250s") for j in ARM[1:3])
        self.angles, self.goal = np.array(angles), np.array(angles)
        self.finger_m, self.widest_m, self.pwm = 0.035, 0.037, 0
        self.object_m = 0.0125  # where the fingers stall; this is closed on nothing
        self.efforts, self.powered, self._sleep = np.zeros(6), True, sleep
        self.lost_reads, self.lost_writes = [], []  # each entry loses one packet for that motor
        self.still_hot = set()  # These shut off again after a reboot.
        self.registers = {
            name: {
                "Torque_Enable": 1,
                "Hardware_Error_Status": 0,
                "Profile_Velocity": 2000,
                "Profile_Acceleration": 300,
                "Drive_Mode": 4 + (name in reversed_ones),
                "Secondary_ID": IDS[name] - 1 if name.endswith("_shadow") else 255,
            }
            for name in IDS
        }

    def shut_off(self, motor, why=OVERLOAD):
        self.registers[motor] |= {"Hardware_Error_Status": why, "Torque_Enable": 0}

    def cut_power(self):
        self.powered = False
        for registers in self.registers.values():
            registers |= dict.fromkeys(_RAM, 0)

    def of_joints(self, register):
        return [self.registers[name][register] for name in ARM]

    def _named(self, cmd_type, name):
        """The driver logs a name that it does not know, and answers as if all were well."""
        if cmd_type == "group":
            return GROUPS.get(name, [])
        return [name] if cmd_type == "single" and name in IDS else []

    def _arrives(self, motor, lost):
        if motor in lost:
            lost.remove(motor)
            return False
        return self.powered

    def get_motor_registers(self, cmd_type, name, reg, value=0):
        """A servo with a hardware error flags each reply, and the list stops at the first such."""
        values = []
        for motor in self._named(cmd_type, name):
            registers = self.registers[motor]
            if not self._arrives(motor, self.lost_reads) or registers["Hardware_Error_Status"]:
                break
            values += [registers[reg]] if reg in registers else []
        return {"values": values}

    def set_motor_registers(self, cmd_type, name, reg, value):
        for motor in self._named(cmd_type, name):
            self._sleep(0.010)
            if self._arrives(motor, self.lost_writes):
                for other, registers in self.registers.items():
                    refused = reg == "Torque_Enable" and registers["Hardware_Error_Status"]
                    if (other == motor or registers["Secondary_ID"] == IDS[motor]) and not refused:
                        registers[reg] = value

    def torque_enable(self, cmd_type, name, enable):
        self.set_motor_registers(cmd_type, name, "Torque_Enable", int(enable))

    def reboot_motors(self, cmd_type, name, enable, smart_reboot):
        for motor in self._named(cmd_type, name):
            self.registers[motor] |= dict.fromkeys(_RAM, 0)
            if motor in self.still_hot:
                self.shut_off(motor, OVERHEATING)
            self._sleep(1.0)
            if enable:
                self.torque_enable("single", motor, True)

    def write_commands(self, name, values):
        if len(values) == len(GROUPS[name]) and self.powered:
            self.goal = np.float32(values).astype(float)

    def write_joint_command(self, name, value):
        """The gripper's PWM stays on until it is replaced."""
        assert name == "gripper"
        self._sleep(0.010)
        self.pwm = int(value)

    def advance(self, dt_s):
        """A joint trails a stream of goals by most of its profile. With a profile of 0 it leaps."""
        lag_s = np.maximum(0.6e-3 * np.array(self.of_joints("Profile_Velocity")), dt_s)
        share = dt_s / lag_s * self.of_joints("Torque_Enable")
        self.angles = self.angles + (self.goal - self.angles) * share
        speed_m_s = self.pwm / 350 * 0.045 * self.registers["gripper"]["Torque_Enable"]
        self.finger_m = float(
            np.clip(self.finger_m + speed_m_s * dt_s, self.object_m, self.widest_m)
        )

    def joint_states(self):
        """Positions and efforts. These go on through a fault, and a failed read gives -pi."""
        if not self.powered:
            return [*[-math.pi] * 7, 0.0195, -0.0195], [0.0] * 9
        angles = (np.round(self.angles / TICK_RAD) * TICK_RAD).tolist()
        return [*angles, 0.0, self.finger_m, -self.finger_m], [*self.efforts.tolist(), *[0.0] * 3]
