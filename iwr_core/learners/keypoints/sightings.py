"""Keeps the best knowledge of where each keypoint is, as things move and the arm hides them."""

import functools
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

from iwr_core.learners.keypoints.detector import APART_M, Peak
from iwr_core.learners.keypoints.doubts import Cause
from iwr_core.learners.keypoints.perception import Perception, corrected
from iwr_core.learners.keypoints.task import Detection
from iwr_core.learners.warp.perception.features import sample

_RIVALS = 0.88  # A second peak with this share of the first's score matches as well.
_CLEAR = 0.75  # With this share of the usual score, the thing is in plain view.
_CHANGED = 7.0  # The mean change of 8-bit colours about a keypoint that calls for another look.
_ABOUT_M = np.stack(np.meshgrid(*[np.linspace(-0.02, 0.02, 7)] * 2, [0.0]), axis=-1)[:, :, 0]


class Frame:
    """A live frame, lined up with the demos' view. DINOv2 runs on it only if it is needed."""

    def __init__(self, perception: Perception, image: np.ndarray) -> None:
        self._perception, self._image = perception, image

    @functools.cached_property
    def described(self) -> Tensor:
        return self._perception.describe(self._image)

    def colours_about(self, point: np.ndarray) -> Tensor:
        image = torch.from_numpy(self._image).permute(2, 0, 1)[None].float()
        return sample(image, self._perception.camera.project(point + _ABOUT_M)[None])


@dataclass
class Sighting:
    """What is known of one detected keypoint."""

    perception: Perception
    number: int
    detection: Detection
    peak: Peak | None = None
    doubt: Cause = "missing"  # Why there is no peak.
    _colours: Tensor = field(default_factory=Tensor)  # About the peak, at the last look.

    @property
    def place(self) -> complex:
        assert self.peak
        return corrected(self.peak.place, self.detection)

    def _colours_in(self, frame: Frame, peak: Peak) -> Tensor:
        point = peak.place.real, peak.place.imag, self.detection.search.centre_m[2]
        return frame.colours_about(np.array(point))

    @property
    def is_clear(self) -> bool:
        return self.peak is not None and self.peak.score >= _CLEAR * self.detection.usual_score

    def needs_a_look(self, frame: Frame) -> bool:
        if not (self.peak and self.is_clear):
            return True
        return float((self._colours_in(frame, self.peak) - self._colours).abs().mean()) > _CHANGED

    def look(self, frame: Frame) -> None:
        peak = self.perception.find(self.number, frame.described)
        least = self.detection.least_score
        rivalled = peak.rival_score > max(_RIVALS * peak.score, _CLEAR * self.detection.usual_score)
        self.doubt = "ambiguous" if rivalled else "missing"
        if peak.score >= least and not rivalled and self._is_better(peak):
            self.peak = peak
        if self.peak:
            self._colours = self._colours_in(frame, self.peak)

    def _is_better(self, peak: Peak) -> bool:
        """A weaker peak counts only if the thing has left its old place and is new in this one."""
        if self.peak is None or peak.score > self.peak.score:
            return True
        grid = self.perception.detectors[self.number].grid
        # A peak at the search's edge may lie beyond the grid, whose nearest cell then counts.
        away = (abs(grid - p.place) for p in (self.peak, peak))
        here, there = (away_m <= max(APART_M / 4, away_m.min()) for away_m in away)
        has_left = peak.scores[here].max() < 0.6 * peak.score
        return bool(has_left and self.peak.scores[there].max() < 0.5 * peak.score)

    def follow(self, frame: Frame, expected: complex) -> bool:
        """Looks for a thing that is being pushed, near where it should be by now."""
        peak = self.perception.find(self.number, frame.described, expected)
        if found := peak.score >= self.detection.least_score:
            self.peak, self._colours = peak, self._colours_in(frame, peak)
        return found

    def distrust(self) -> None:
        """Lets any new peak replace this one. The second time in a row, it is forgotten."""
        least = self.detection.least_score
        if self.peak:
            self.peak = self.peak._replace(score=least) if self.peak.score > least else None
