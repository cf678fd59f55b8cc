"""Learns to recognise an object from where it lay in each demo, and tries that on each left out."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np
from torch import Tensor

from iwr_core.learners.warp.perception.camera import Camera
from iwr_core.learners.warp.perception.detector import Detector, Example, Peak, points_at
from iwr_core.learners.warp.perception.footage import Footage, Seen
from iwr_core.learners.warp.perception.labels import Labels
from iwr_core.learners.warp.perception.locating import (
    Finder,
    Sighting,
    depth_m,
    hues_about,
    size_px,
)
from iwr_core.learners.warp.perception.objects import Look, Pair, Search, Size
from iwr_core.robot.rotations import wrap

_FOLDS = 5
_VIEW_RAD = 0.55  # Between the headings at which views of an object are made.
# How far off the calibration's place and scale may be, the hand from an object, and its aim.
_SHIFT_M, _GAIN, _OFFSET_M, _AIM_M = 0.015, 0.05, 0.1, 0.003
_ASKEW_RAD = 1.0  # An object whose heading does not matter is still known when it is so askew.
_STRAY_M, _STRAY_RAD = 0.025, 0.6
_ONE_DEMO = 0.65  # In a new scene, a template scores this share of what it does in its only demo.
_LEAST = 0.6  # The share of its usual score that an object needs, unless its look varied more.


def pair(number: complex) -> Pair:
    return float(number.real), float(number.imag)


def _turned(camera: Camera, image: np.ndarray, about: np.ndarray, angle_rad: float) -> np.ndarray:
    """The frame as if all of it lay in one plane with a point, and had turned about that."""
    corners = 0.05 * 1j ** np.arange(4)
    seen = (about + points_at(at, 0) for at in (corners, corners * np.exp(1j * angle_rad)))
    before, after = (camera.project(at).astype(np.float32) for at in seen)
    warp = cv2.getPerspectiveTransform(before, after)
    return cv2.warpPerspective(image, warp, image.shape[1::-1], borderMode=cv2.BORDER_REPLICATE)


class Trained(NamedTuple):
    finder: Finder
    sightings: list[Sighting]  # In each demo when it is left out, unless it is then missed.
    missed: np.ndarray  # The numbers of those demos.


class Trainee:
    """One object in one camera.

    `laps` is how often in a turn it looks the same. With None, its frames decide between once and
    twice, and with 0 its heading is not looked for.
    With `are_guesses`, its points are the hand's, and so are off by the calibration's error.
    """

    def __init__(
        self,
        footage: Footage,
        seen: Sequence[Seen],
        points: np.ndarray,
        headings: np.ndarray,
        laps: int | None,
        are_guesses: bool,
    ) -> None:
        self._footage, self._seen, self._points = footage, seen, points
        camera, height_m = footage.camera, float(points[:, 2].mean())
        places = camera.on_plane(camera.project(points), height_m)[:, :2] @ [1, 1j]
        labels = Labels(footage, height_m, places)
        usual_rad, turn_rad, self._headings = 0.0, 0.0, np.zeros(len(seen))
        if laps is None:
            reach_m = 0.04 * (are_guesses and np.ptp(headings) > 0.7)
            shift, headings, has_front = labels.turned_alike(headings, reach_m)
            laps = 2 - has_front
        else:
            shift = labels.middle()
        if laps:
            self._headings = headings
            usual_rad = float(np.angle(np.exp(1j * laps * self._headings).sum())) / laps
            turn_rad = math.pi / laps
        self._places, self._shift = places + shift, -shift * are_guesses
        centre_m = *pair(self._places.mean()), height_m
        search = Search(centre_m=centre_m, heading_rad=usual_rad, turn_rad=turn_rad)
        self._detector = Detector(camera, search)
        self._frames = [[(frame, 0.0) for frame in each.frames] for each in seen]
        self._add_turned_views(search, turn_rad or _ASKEW_RAD * are_guesses)

    def _add_turned_views(self, search: Search, turn_rad: float) -> None:
        """Demos show an object at few headings, and DINOv2's features change as it turns."""
        count = round(2 * turn_rad / _VIEW_RAD)
        for view in range(count):
            n, laps = view % len(self._seen), math.pi / (search.turn_rad or math.pi)
            heading_rad = search.heading_rad + turn_rad * ((2 * view + 1) / count - 1)
            angle_rad = float(wrap((heading_rad - self._headings[n]) * laps)) / laps
            about = points_at(self._places[n], search.centre_m[2])
            image = _turned(self._footage.camera, self._seen[n].images[0], about, angle_rad)
            self._frames[n].append(
                (self._footage.describer(image), angle_rad * (search.turn_rad > 0))
            )

    def _fitted(self, places: np.ndarray, seed: int) -> tuple[Tensor, list[Tensor]]:
        """Returns the template, and for each demo one that has not seen it, if there are others."""
        folds: list[list[Example]] = [[] for _ in places[:_FOLDS]]
        for n, frames in enumerate(self._frames):
            folds[n % _FOLDS] += [Example(f, places[n], self._headings[n] + a) for f, a in frames]
        template, others = self._detector.fit(folds, seed)
        return template, [others[n % _FOLDS] if others else template for n in range(len(places))]

    def _peaks(self, templates: Sequence[Tensor], near: Sequence[complex | None]) -> list[Peak]:
        """Each demo's best. It notes the images in which they are."""
        peaks, self._clearest = [], []
        for seen, template, at in zip(self._seen, templates, near, strict=True):
            own = [self._detector.find(frame, template, at) for frame in seen.frames]
            peaks.append(max(own, key=lambda peak: peak.score))
            self._clearest.append(seen.images[own.index(peaks[-1])])
        return peaks

    def learn(self, seed: int) -> Trained:
        places, count = self._places, len(self._places)
        template, left_out = self._fitted(places, seed)
        peaks = self._peaks(left_out, list(places))
        errors = np.array([peak.place for peak in peaks]) - places
        if count >= 3 and np.median(abs(errors)) > _AIM_M:  # The labels were off, so it meets them.
            errors *= abs(errors) < _STRAY_M
            template, left_out = self._fitted(places + (errors - errors.mean()) / 2, seed)
            peaks = self._peaks(left_out, list(places))
        scores, rivals = np.array([(peak.score, peak.rival_score) for peak in peaks]).T
        usual = float(np.median(scores)) * (1 if count > 1 else _ONE_DEMO)
        least = min(
            _LEAST * usual, max(0.8 * scores.min(), np.median(rivals) + 0.1 * usual, 0.4 * usual)
        )
        look = Look(
            camera=self._footage.name,
            search=self._detector.search,
            usual_score=usual,
            least_score=float(least),
            shift_m=pair(self._shift),
        )
        away_m = abs(np.array([peak.place for peak in peaks]) - places)
        missed = (
            (rivals > scores)
            | (away_m > _STRAY_M)
            | (abs(self._turns_from_labels(peaks)) > min(_STRAY_RAD, 0.4 * look.search.turn_rad))
        )
        if missed.any():
            peaks = self._peaks(
                [template if m else t for m, t in zip(missed, left_out, strict=True)], list(places)
            )
        headings = self._headings + self._turns_from_labels(peaks)
        peaks = [peak._replace(heading_rad=h) for peak, h in zip(peaks, headings, strict=True)]
        finder = Finder(self._detector, look, template)
        if np.ptp(self._points[:, 2]):
            finder.look = dataclasses.replace(look, size=self._size(finder, peaks))
        return Trained(
            finder, list(map(finder.sighting, self._clearest, peaks)), np.flatnonzero(missed)
        )

    def _turns_from_labels(self, peaks: Sequence[Peak]) -> np.ndarray:
        laps = math.pi / (self._detector.search.turn_rad or math.pi)
        return wrap((np.array([peak.heading_rad for peak in peaks]) - self._headings) * laps) / laps

    def _size(self, finder: Finder, peaks: Sequence[Peak]) -> Size | None:
        """Returns None unless the object's size has told its depth in the demos."""
        pairs = zip(self._clearest, peaks, strict=True)
        patches = np.array([hues_about(image, finder.pixel_of(p.place)) for image, p in pairs])
        middle = patches.shape[1] // 2
        colour = np.median(patches[:, middle - 4 : middle + 4, middle - 4 : middle + 4], (0, 1, 2))
        sizes_px = np.array([size_px(patch, colour) for patch in patches])
        depths_m = depth_m(self._footage.camera, self._points)
        usual = float(np.median(depths_m * sizes_px))
        spread_m = 2 * float(np.median(abs(usual / sizes_px - depths_m)))
        if spread_m > max(0.045, depths_m.std(ddof=1)):
            return None
        return Size(colour=tuple(colour.tolist()), depth_m_px=usual, spread_m=max(0.015, spread_m))


def corrected(
    look: Look, poses: np.ndarray, hands: np.ndarray, turns: bool
) -> tuple[Look, np.ndarray]:
    """Corrects the calibration about an object, by where the hand went, as far as that stands out
    of the noise. It fits hand = place + shift + gain (place - centre) + turn offset."""
    places, centre = (
        poses[:, :2] @ [1, 1j],
        complex(*look.search.centre_m[:2]) + complex(*look.shift_m),
    )
    errors = hands[:, :2] @ [1, 1j] - places
    turn = np.exp(1j * poses[:, 3] * turns)
    terms = np.column_stack([_SHIFT_M + 0 * places, _GAIN * (places - centre), _OFFSET_M * turn])
    noise = _AIM_M**2 + np.mean(
        abs(errors - terms @ np.linalg.lstsq(terms, errors, rcond=None)[0]) ** 2
    )
    weights = np.linalg.solve(terms.conj().T @ terms + noise * np.eye(3), terms.conj().T @ errors)
    places += terms[:, :2] @ weights[:2]
    shift, gain = complex(*look.shift_m) + _SHIFT_M * weights[0], 1 + _GAIN * weights[1]
    look = dataclasses.replace(look, shift_m=pair(shift), gain=pair(gain))
    return look, np.column_stack([places.real, places.imag, poses[:, 2:]])
