"""Locates an object in space, from its peaks in one camera's frame or in several."""

import math
from collections.abc import Collection
from typing import NamedTuple

import cv2
import numpy as np
from torch import Tensor

from iwr_core.learners.warp.perception.camera import Camera
from iwr_core.learners.warp.perception.detector import APART_M, Detector, Peak, points_at
from iwr_core.learners.warp.perception.objects import Look

_RAY_M = 0.004  # How far a camera's ray passes by the object.
_ROOM_M = 0.04  # How far an object may be from its places in the demos, beyond their spread.
_PATCH_PX, _ZOOM = 25, 4


class Sighting(NamedTuple):
    peak: Peak
    point: np.ndarray  # On its ray, at the depth that its size gives or else on the search's plane.
    precision: np.ndarray  # (3, 3)


def hues_about(image: np.ndarray, pixel: np.ndarray) -> np.ndarray:
    """An enlarged patch, as each channel's share of the light, so that shading changes little."""
    patch = cv2.getRectSubPix(image, (_PATCH_PX, _PATCH_PX), pixel.tolist()).astype(np.float32)
    large = cv2.resize(patch, None, fx=_ZOOM, fy=_ZOOM, interpolation=cv2.INTER_CUBIC)
    return large - large.mean(axis=2, keepdims=True)


def size_px(hues: np.ndarray, colour: np.ndarray) -> float:
    """The root of the area that has this colour, about the patch's middle."""
    usual = np.median(hues, axis=(0, 1))
    shares = (hues - usual) @ (colour - usual) / (np.square(colour - usual).sum() + 1)
    return math.sqrt(1 + ((shares - 0.3) / 0.4).clip(0, 1).sum()) / _ZOOM


class Finder:
    def __init__(self, detector: Detector, look: Look, template: Tensor) -> None:
        self.detector, self.look, self.template = detector, look, template

    def pixel_of(self, place: complex | np.ndarray) -> np.ndarray:
        return self.detector.camera.project(points_at(np.asarray(place), self.detector.height_m))

    def find(
        self,
        image: np.ndarray,
        frame: Tensor,
        near: complex | None = None,
        within_m: float = APART_M,
    ) -> Sighting:
        return self.sighting(image, self.detector.find(frame, self.template, near, within_m))

    def sighting(self, image: np.ndarray, peak: Peak) -> Sighting:
        look, camera = self.look, self.detector.camera
        centre = complex(*look.search.centre_m[:2])
        place = centre + (peak.place - centre) * complex(*look.gain) + complex(*look.shift_m)
        point = points_at(np.array(place), self.detector.height_m)
        way = (point - camera.position) / math.dist(point, camera.position)
        precision = (np.eye(3) - np.outer(way, way)) / _RAY_M**2
        if size := look.size:
            seen_px = size_px(hues_about(image, self.pixel_of(peak.place)), np.array(size.colour))
            off_m = size.depth_m_px / seen_px - depth_m(camera, point)
            if abs(off_m) < 0.3:  # Otherwise it is partly hidden.
                point = camera.position + (point - camera.position) * (
                    1 + off_m / depth_m(camera, point)
                )
                precision += np.outer(way, way) / size.spread_m**2
        return Sighting(peak, point, precision)


def depth_m(camera: Camera, points: np.ndarray) -> np.ndarray:
    return points @ camera.matrix[2, :3] + camera.matrix[2, 3]


def pose_from(sightings: Collection[Sighting], points: np.ndarray) -> np.ndarray:
    """Returns the likeliest x, y, z and heading, with the demos' points as a Gaussian prior.

    An object that was at one height in all of them is taken to be there again.
    """
    spread_m = np.hypot(points.std(axis=0), _ROOM_M)
    spread_m[2] = points[:, 2].std() + 1e-5
    if not np.ptp(points[:, 2]):
        spread_m[:2] = 1
    precision = np.diag(spread_m**-2) + sum(each.precision for each in sightings)
    pull = points.mean(axis=0) / spread_m**2 + sum(s.precision @ s.point for s in sightings)
    heading_rad = next((each.peak.heading_rad for each in sightings), 0.0)
    return np.append(np.linalg.solve(precision, pull), heading_rad)
