"""Which of a scene's sub-goals hold now, by the simulator's true state."""

import math

import numpy as np

from iwr_core.sim.sink.physics import Physics
from iwr_core.sim.sink.props import COUNTER_M, ITEMS, PLACES, SINK

STILL_M_S = 0.02
LIFTED_M = 0.015
STACKED_M = 0.008  # The most that a stacked item's centre may be off that of the block below.
NEARER_M = 0.02  # A push counts once it has brought the item this much nearer to the mark.
_UPRIGHT = math.cos(math.radians(20))


class World(Physics):
    """The physics, and the rules of success."""

    def subgoals(self) -> list[bool]:
        """The last one is success. Their names are in SUBGOALS."""
        scene, pose = self.scene, self.item_pose()
        item, half_m = scene.item, ITEMS[scene.item].half_height_m
        lifted = self.fingers_on(item) == 2 and pose.position[2] - half_m > COUNTER_M + LIFTED_M
        if scene.skill == "wipe":
            return [bool(lifted), bool(self.wiped.mean() >= 0.5), bool(self.wiped.all())]
        offset, at_rest = pose.position - self.place_position(), self._is_released_and_still(item)
        aside_m = math.hypot(*offset[:2])
        if scene.skill == "push":
            start, mark = (next(p for p in scene.props if p.kind == k) for k in (item, scene.place))
            nearer = aside_m < math.hypot(start.x_m - mark.x_m, start.y_m - mark.y_m) - NEARER_M
            arrived = aside_m < PLACES[scene.place].radius_m and pose.rotation[2, 2] > _UPRIGHT
            return [nearer and self.item_was_touched, bool(arrived and at_rest)]
        if scene.skill == "stack":
            on_top = aside_m < STACKED_M and abs(offset[2] - half_m) < 0.002
            return [bool(lifted), bool(on_top and at_rest and not self.fingers_on(scene.place))]
        placed = self._lies_in(scene.place) and at_rest
        if scene.skill == "drawer":
            return [self.drawer_is_open, bool(lifted and self.drawer_is_open), placed]
        if scene.then_to is None:
            return [bool(lifted), placed]
        bottom, rack = self.place_position(), PLACES[scene.then_to]
        carried = (
            np.abs(bottom - self.place_position(scene.then_to))[:2].max() < rack.radius_m / 2
            and bottom[2] < rack.rim_m + 0.005
            and self.data.body(scene.place).xmat[8] > _UPRIGHT
            and self._is_released_and_still(scene.place)
        )
        return [bool(lifted), placed, bool(placed and carried)]

    def succeeded(self) -> bool:
        return self.subgoals()[-1]

    def where_the_item_lies(self) -> str | None:
        """The dish, tray, drawer or sink that the item is in, if any."""
        scene = self.scene
        kinds = [scene.place, *(prop.kind for prop in scene.props), *[SINK.kind] * scene.has_sink]
        holding = (k for k in kinds if k in PLACES and PLACES[k].rim_m > PLACES[k].floor_m)
        return next((kind for kind in holding if self._lies_in(kind)), None)

    def _lies_in(self, kind: str) -> bool:
        """Whether the item's centre is inside that place's rim, and not on top of a cabinet."""
        place, offset = PLACES[kind], self.item_pose().position - self.place_position(kind)
        above_m = 0 if place.shape == "drawer" else ITEMS[self.scene.item].width_m
        inside = math.hypot(*offset[:2]) < place.radius_m
        return bool(inside and offset[2] < place.rim_m - place.floor_m + above_m)

    def _is_released_and_still(self, kind: str) -> bool:
        velocity = self.joint_of(kind).qvel[:3]
        return bool(np.linalg.norm(velocity) < STILL_M_S and not self.fingers_on(kind))
