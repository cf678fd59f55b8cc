"""Wipes and pushes, by fingers that go wherever the running keypoint is."""

from types import SimpleNamespace

import numpy as np
import pytest

from iwr_core.learners.keypoints.moves import homed_in
from iwr_core.learners.keypoints.pushing import Push
from iwr_core.learners.keypoints.strokes import Wipe, shape_of

ARC = 0.055 * np.exp(1j * np.linspace(np.pi, 0, 20))
EIGHT = 0.06 * (np.sin(turn := np.linspace(0, 2 * np.pi, 60)) + 0.5j * np.sin(2 * turn))


def toward(fingers, lead):
    return fingers + (lead - fingers) * min(1, 0.008 / max(abs(lead - fingers), 1e-9))


def wiped(wipe):
    path = [wipe.start]
    while not wipe.is_done:
        assert len(path) < 100
        path.append(toward(path[-1], wipe.lead))
        wipe.follow(path[-1])
    return np.array(path)


def farthest_miss_m(stain, path):
    return abs(stain[:, None] - path).min(axis=1).max()


def test_a_curved_wipe_is_laid_between_its_keypoints_and_an_odd_demo_is_left_out():
    strokes = [0.3 + ARC, 0.2j + ARC[::2] * np.exp(0.3j), 0.1 + ARC.conj()]
    stain = 0.3 - 0.1j + ARC * np.exp(-0.8j)
    assert farthest_miss_m(stain, wiped(Wipe(shape_of(strokes), stain[0], stain[-1]))) < 0.01


def test_a_wipe_that_crosses_itself_and_ends_where_it_began_is_followed_whole():
    assert farthest_miss_m(EIGHT, wiped(Wipe(shape_of([EIGHT]), 0, 0))) < 0.015


class Puck:
    """It lies 4 cm from the fingers, and veers off to the side that it is pushed from."""

    detection = SimpleNamespace(ahead_m=0.04)

    def __init__(self, place, seen=True):
        self.place, self._seen = place, seen

    def follow(self, fingers, _):
        if abs(away := self.place - fingers) < 0.04:
            self.place = fingers + 0.04 * away / abs(away)
        return self._seen


def pushed(puck):
    (push := Push(puck, Puck(0.3 + 0.1j))).aim()
    fingers = push.start + 0.004
    for _ in range(100):
        fingers = toward(fingers, push.lead)
        push.follow(fingers, fingers)
        if push.stroke_is_over(fingers):
            return push
    pytest.fail("The stroke never ended.")


def test_a_push_that_begins_off_centre_is_steered_to_its_target():
    assert pushed(Puck(0.3 - 0.05j)).is_done


def test_a_push_stops_soon_if_the_thing_is_out_of_sight():
    pushed(puck := Puck(0.3 - 0.05j, seen=False))
    assert abs(puck.place - (0.3 - 0.05j)) < 0.03


def test_only_near_a_keypoint_is_the_policy_steered_and_only_in_x_and_y():
    near, far = (homed_in(np.ones((4, 7)), np.array([x, 0])) for x in (0.008, 0.03))
    assert near[:, :2].sum(axis=0) == pytest.approx([0.0075, 0])
    assert (near[:, 2:] == 1).all()
    assert (far == 1).all()
