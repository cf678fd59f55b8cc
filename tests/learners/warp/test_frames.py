import math

import numpy as np
import pytest

from iwr_core.learners.warp.frames import Warp
from iwr_core.learners.warp.paths import tidied
from iwr_core.learners.warp.perception.locating import Sighting, pose_from
from iwr_core.robot.rotations import wrap
from learners.warp.made_up import carry, episode, scenes

GRASP, RELEASE = 18, 36


def warp_of(demos, known):
    return Warp(np.array([tidied(episode(states)).path for states in demos]), known)


def test_in_new_scenes_it_grasps_and_lets_go_as_the_demos_would_and_ignores_a_distractor():
    known, new = scenes(5), scenes(20, seed=1)
    demos, distractors = list(map(carry, known)), scenes(25, seed=2)[:, :1]
    warp = warp_of(demos, np.concatenate([known, distractors[:5]], axis=1))
    for scene, distractor in zip(new, distractors[5:], strict=True):
        fitted, right = warp.fitted(np.vstack([scene, distractor])), carry(scene)
        errors = abs(fitted[[GRASP, RELEASE], :6] - right[[GRASP, RELEASE], :6])
        assert errors[:, :3].max() < 0.003 and errors[:, 3:].max() < 0.03


def test_one_demo_follows_the_nearest_object():
    known, new = scenes(2)
    new[:, 3] = known[:, 3]
    fitted = warp_of([carry(known)], known[None]).fitted(new)
    np.testing.assert_allclose(
        fitted[[GRASP, RELEASE], :3], carry(new)[[GRASP, RELEASE], :3], atol=0.005
    )


def test_demos_that_go_either_way_round_an_obstacle_are_not_averaged_into_it():
    known = scenes(4)
    sides = [0.3 + 0.15 * side for side in (1, -1, 1, -1)]
    demos = [carry(s, [(x, 0, 0.1, 0, 0, 0, 0.5)]) for s, x in zip(known, sides, strict=True)]
    assert (
        warp_of(demos, known).fitted(scenes(1, seed=1)[0])[30, 0] > 0.35
    )  # The obstacle is at 0.3.


@pytest.mark.parametrize("heading_rad", [-3, -2, -1, 0, 1, 2, 3])
def test_an_item_at_any_heading_ends_facing_the_right_way_with_the_lesser_turn(heading_rad):
    known, (new,) = scenes(5), scenes(1, seed=1)
    known[:, 1, 3] += math.pi / 2
    new[:, 3] = heading_rad, math.pi / 2
    demos = [carry(scene, flip=-math.pi * (n == 2)) for n, scene in enumerate(known)]
    yaws = warp_of(demos, known).fitted(new)[:, 5]
    assert abs(wrap(heading_rad + yaws[RELEASE] - yaws[GRASP] - math.pi / 2)) < 0.05
    assert abs(wrap(2 * (yaws[GRASP] - heading_rad))) < 0.1
    assert abs(yaws[[GRASP, RELEASE]]).max() < math.pi / 2 + 0.1 and abs(yaws).max() < 2.1


def test_two_cameras_give_a_height_that_the_demos_did_not_have():
    true, points = np.array([0.3, 0.1, 0.2]), np.array([[0.25, 0, 0.05], [0.35, 0.1, 0.15]])

    def seen_from(eye):
        way = (true - eye) / math.dist(true, eye)
        peak = type("Peak", (), {"heading_rad": 0.0})
        return Sighting(peak, true + 0.15 * way, (np.eye(3) - np.outer(way, way)) / 0.004**2)

    main, side = map(seen_from, np.array([[0, -0.2, 0.5], [0.7, -0.1, 0.5]]))
    assert math.dist(pose_from([main, side], points)[:3], true) < 0.003
    assert math.dist(pose_from([main], points)[:3], true) > 0.02
