"""Which of a scene's sub-goals hold now, by the simulator's true state."""

import math

import numpy as np

from iwr_core.sim.sink.engine import mujoco
from iwr_core.sim.sink.hard_bodies import BEAD_RADIUS_M, BEADS, PEG_M, RING_WALL_M, cup_centre
from iwr_core.sim.sink.physics import Physics
from iwr_core.sim.sink.props import COUNTER_M, ITEMS, PLACES, SINK

STILL_M_S = 0.02
LIFTED_M = 0.015
STACKED_M = 0.008  # The most that a stacked item's centre may be off that of the block below.
NEARER_M = 0.02  # A push counts once it has brought the item this much nearer to the mark.
PARKED_M, PARKED_RAD = 0.02, math.radians(25)  # The most that an item may be off its bay.
SET_DOWN_M = 0.025  # An item that falls further onto a shelf was dropped.
SHOVED_M = 0.03
_UPRIGHT = math.cos(math.radians(20))


class World(Physics):
    """The physics, and the rules of success."""

    def subgoals(self) -> list[bool]:
        """The last one is success. Their names are in SUBGOALS."""
        scene, pose = self.scene, self.item_pose()
        if scene.absent:  # Only the trial's end can tell that nothing was taken.
            return [False]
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
        if scene.skill in ("park", "shelve"):
            is_right = self._is_parked() if scene.skill == "park" else self._is_shelved()
            return [bool(lifted), at_rest and is_right]
        if scene.skill == "pour":
            poured = [self._is_poured(bead) for bead in BEADS]
            cup_is_out = self.item_is_held() or not self._lies_in(scene.place)
            return [bool(lifted), any(poured), all(poured) and cup_is_out]
        if scene.skill == "hang":
            threaded = self._is_threaded()
            return [bool(lifted), threaded, threaded and at_rest]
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

    def something_was_taken(self) -> bool:
        """Whether any loose thing has been lifted, or shoved far from where it started."""
        loose = self.model.jnt_qposadr[self.model.jnt_type == mujoco.mjtJoint.mjJNT_FREE]
        x, y, z = (self.data.qpos - self.model.qpos0)[loose + np.arange(3)[:, None]]
        return bool(((z > LIFTED_M) | (np.hypot(x, y) > SHOVED_M)).any())

    def beads_are_spilled(self) -> bool:
        """Whether any bead lies on the counter, which is lower than a cup's or a basin's floor."""
        heights_m = (self.data.body(bead).xpos[2] - COUNTER_M for bead in BEADS)
        return any(height_m < BEAD_RADIUS_M + 0.001 for height_m in heights_m)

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

    def _seen_from(self, kind: str, point: np.ndarray) -> np.ndarray:
        frame = self.pose_of(kind)
        return (point - frame.position) @ frame.rotation

    def _is_parked(self) -> bool:
        item, bay = self.item_pose(), self.pose_of(self.scene.place)
        resting = bay.position + np.array([0, 0, self.scene.thing.half_height_m])
        return math.dist(item.position, resting) < PARKED_M and item.angle_rad(bay) < PARKED_RAD

    def _is_shelved(self) -> bool:
        item, shelf = self.item_pose().position, self.scene.place
        x, y, z = self._seen_from(shelf, item)
        on_it = max(abs(x), abs(y)) < PLACES[shelf].radius_m and 0 < z < self.scene.thing.length_m
        return bool(on_it and self.let_go_at_m - item[2] < SET_DOWN_M)

    def _is_poured(self, bead: str) -> bool:
        """Whether it lies still in the basin. One in a cup that stands in the basin does not."""
        at, cup, basin = self.data.body(bead).xpos, self.scene.thing, PLACES[self.scene.place]
        x, y, z = self._seen_from(self.scene.item, at) - cup_centre(cup)
        in_the_cup = math.hypot(x, y) < cup.width_m / 2 and abs(z) < cup.half_height_m
        inside = math.dist(at[:2], self.place_position()[:2]) < basin.radius_m
        return bool(
            inside and at[2] < basin.rim_m and not in_the_cup and self._is_released_and_still(bead)
        )

    def _is_threaded(self) -> bool:
        """Whether the peg crosses the ring's plane inside its hole."""
        ring, peg = self.scene.item, self.pose_of(self.scene.place).rotation @ PEG_M
        root, tip = (self._seen_from(ring, self.place_position() + end) for end in (0, peg))
        if root[1] * tip[1] >= 0:
            return False
        crossing = root + (tip - root) * root[1] / (root[1] - tip[1])
        return bool(np.linalg.norm(crossing) < self.scene.thing.half_height_m - RING_WALL_M)

    def _is_released_and_still(self, kind: str) -> bool:
        velocity = self.joint_of(kind).qvel[:3]
        return bool(np.linalg.norm(velocity) < STILL_M_S and not self.fingers_on(kind))
