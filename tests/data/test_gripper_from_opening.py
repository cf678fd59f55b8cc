import numpy as np
import pytest

from iwr_core.data.labels import gripper_from_opening

NAN = float("nan")


@pytest.mark.parametrize(
    ("openings", "commands"),
    [
        ([1, 1, 0.97, 0.94, 0.91, 0.88, 0.88, 0.91, 0.94, 0.97], "100000111"),  # gently, both ways
        ([0.9, 0.9, 0.9, 1, 1], "0011"),  # It starts with a wide object held.
        ([0.6, 0.6, 0.6], "00"),  # It holds a tool throughout.
        ([0.6, 0.6, 0.2, 0.2], "100"),
        ([0.4, 0.4, 0.3, 0.3, 1], "0001"),  # A soft object is squeezed further.
        ([1, 0.3, 0.32, 0.34, 0.36, 0.36], "00000"),  # A held object gives way.
        ([0.2, 1.11, 1.07, 1.03, 1], "1111"),  # The fingers overshoot.
        ([1, 0.98, 1, 0.97, 1], "1111"),
        ([NAN, 1, 1, NAN, 0.4, 0.4], "11000"),  # They close while nothing is measured.
    ],
)
def test_the_command_follows_the_fingers_motion(openings, commands):
    assert gripper_from_opening(np.array(openings)).tolist() == [*map(int, commands)]


def test_a_real_arms_commands_come_back_from_its_openings(recordings):
    for observed, outputs in recordings:
        asked = np.array([output["actions"][6] for output in outputs]) > 0.5
        found = gripper_from_opening(observed["full_state"][:, 6])
        changes = [np.flatnonzero(np.diff(commands)) for commands in (found, asked)]
        assert found[0] == 1
        np.testing.assert_allclose(*changes, atol=2)
