"""The worked example in docs/data.md, against our code and against SciPy."""

import re
from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from iwr_core.data.labels import label
from iwr_core.robot.pose import Pose
from robot.bridge_rule import apply_command


def test_the_worked_example_is_right():
    page = (Path(__file__).parents[2] / "docs/data.md").read_text()
    rows = re.findall(r"^\| [\w ]+ \|((?: -?[\d.]+ \|){7})$", page, re.MULTILINE)
    now, target, command, next_target, then, action = (
        np.array(row.split("|")[:-1], float) for row in rows
    )
    reached = apply_command(Pose.from_state(target), now[:3], command)
    assert_allclose(reached.state, next_target, atol=1e-6)
    turn = Rotation.from_euler("xyz", command[3:6]) * Rotation.from_euler("xyz", target[3:6])
    assert_allclose(turn.as_euler("xyz"), next_target[3:6], atol=1e-6)
    assert_allclose(label(np.array([now, then]), command[6:]), [action], atol=1e-12)
    pointing = np.array(re.search(r"point along\s\((.+?)\)", page)[1].split(","), float)
    assert_allclose(Rotation.from_euler("xyz", now[3:6]).apply([0, 0, -1]), pointing, atol=1e-3)
    assert_allclose(Pose.from_state(now).rotation[:, 0], pointing, atol=1e-3)
