"""Reading faults from registers, against servos that fail as the driver's source says they do."""

import pytest

from iwr.drivers import servos
from ros.drivers.bus import IDS, Bus


@pytest.fixture
def bus():
    return Bus(sleep=lambda _: None)


def reader(bus):
    return lambda read: bus.get_motor_registers(*read)["values"]


@pytest.mark.parametrize("motor", IDS)
def test_each_of_the_nine_motors_is_named_when_it_shuts_off(bus, motor):
    assert servos.find_faults(reader(bus)) == {}
    bus.shut_off(motor)
    assert bus.get_motor_registers("single", motor, "Hardware_Error_Status") == {"values": []}
    assert servos.find_faults(reader(bus)) == {motor: servos.SILENT}
    assert (servos.is_simulated(reader(bus)), servos.unconfigured(reader(bus))) == (False, [])


def test_motors_past_the_first_fault_are_read_too(bus):
    bus.shut_off("shoulder"), bus.shut_off("gripper"), bus.torque_enable("single", "elbow", False)
    assert servos.find_faults(reader(bus)) == {
        "shoulder": servos.SILENT,
        "elbow": servos.LIMP,
        "elbow_shadow": servos.LIMP,
        "gripper": servos.SILENT,
    }


def test_lost_packets_are_no_fault(bus):
    bus.lost_reads = ["waist"] * 3 + ["elbow_shadow"] * 2
    assert (servos.find_faults(reader(bus)), bus.lost_reads) == ({}, [])


def test_no_power_is_told_from_power_that_has_come_back(bus):
    bus.cut_power()
    faults = servos.find_faults(reader(bus))
    assert (servos.describe(faults), servos.is_simulated(reader(bus))) == (
        "no motor answers",
        False,
    )
    assert "power and USB cable" in servos.fix_for(faults)
    bus.powered = True
    faults = servos.find_faults(reader(bus))
    assert "after a power cut" in servos.describe(faults)
    assert "iwr recover" in servos.fix_for(faults)


def test_the_vendors_simulated_driver_is_told_from_an_arm(bus):
    assert not servos.is_simulated(reader(bus))
    for registers in bus.registers.values():
        del registers["Torque_Enable"]
    assert servos.is_simulated(reader(bus))


def test_a_motor_fresh_from_the_factory_is_named(bus):
    bus.registers["elbow_shadow"]["Secondary_ID"] = 255
    bus.registers["wrist_angle"]["Drive_Mode"] = 4
    assert servos.unconfigured(reader(bus)) == ["wrist_angle", "elbow_shadow"]
