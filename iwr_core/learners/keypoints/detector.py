"""Finds one keypoint in a described frame, by a linear template that lies level at its height."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from iwr_core.learners.keypoints.camera import Camera
from iwr_core.learners.keypoints.task import Search
from iwr_core.learners.warp.perception.features import CHANNELS, sample
from iwr_core.learners.warp.perception.template import (
    OFFSETS_M,
    Peak,
    maps_of,
    poses_of,
    scores_of,
    square,
    summit,
)

TEMPLATE_SIZE = len(OFFSETS_M) * CHANNELS + 1
_COARSE_M, _FINE_M = 0.008, 0.002
APART_M = 0.035  # Two peaks this far apart are two things.
_PEAK_M, _PEAK_RAD = 0.009, 0.6  # The width of the peak that a template is trained to give.
_RIDGE = 0.012


class Example(NamedTuple):
    """A demo's described frames from before it reached the keypoint, and the keypoint."""

    frames: Sequence[Tensor]
    place: complex
    heading_rad: float


class Detector:
    def __init__(self, camera: Camera, search: Search) -> None:
        self._camera, self._height_m = camera, search.centre_m[2]
        self._headings, self._turns = np.array(search.headings_rad), len(search.headings_rad) > 1
        self._offsets = OFFSETS_M * (1.15 if search.wide else 1)
        weights = np.where((np.abs(OFFSETS_M) < 0.03) | search.wide, 1, 0.5)
        self._weights = torch.tensor(weights, dtype=torch.float32)
        self.grid = square(complex(*search.centre_m[:2]), search.reach_m, _COARSE_M)
        self._coarse = self._pixels(*poses_of(self.grid, self._headings))

    def _pixels(self, places: np.ndarray, headings: np.ndarray) -> Tensor:
        """Returns (offsets, 1, poses, 2): where each point of the template is, in each pose."""
        at = places + self._offsets[:, None] * np.exp(1j * headings)
        points = np.stack([at.real, at.imag, np.full(at.shape, self._height_m)], axis=-1)
        return self._camera.project(points)[:, None]

    def find(
        self,
        frame: Tensor,
        template: Tensor,
        near: complex | None = None,
        within_m: float = APART_M,
    ) -> Peak:
        """With `near`, it takes the best peak within that distance of there."""
        maps = maps_of(frame, template, self._weights)
        by_heading = scores_of(maps, template, self._coarse).reshape(len(self._headings), -1)
        scores = by_heading.max(axis=0)
        best = np.argmax(
            scores if near is None else scores - 9 * (abs(self.grid - near) > within_m)
        )
        turns = np.linspace(-0.45, 0.45, 7) if self._turns else np.zeros(1)
        places, headings = poses_of(
            square(self.grid[best], 7 * _FINE_M, _FINE_M),
            self._headings[by_heading[:, best].argmax()] + turns,
        )
        fine = scores_of(maps, template, self._pixels(places, headings))
        return Peak(
            *summit(places, headings, fine),
            float(scores[abs(self.grid - self.grid[best]) > APART_M].max()),
            scores,
        )

    def _moments(
        self, example: Example, frame: Tensor, places: np.ndarray, headings: np.ndarray
    ) -> Tensor:
        """Returns the rows [descriptor, 1, wanted score] of these poses."""
        seen = sample(frame, self._pixels(places, headings).transpose(0, 1))[0]
        rows = (seen * self._weights[:, None]).permute(2, 1, 0).flatten(1)
        off = (abs(places - example.place) / _PEAK_M) ** 2
        wanted = np.exp(-(off + ((headings - example.heading_rad) / _PEAK_RAD) ** 2) / 2)
        return torch.column_stack([rows, torch.ones(len(rows)), torch.tensor(wanted).float()])

    def fit(self, folds: Sequence[Sequence[Example]], seed: int) -> tuple[Tensor, list[Tensor]]:
        """Returns the template of all the examples, and one without each fold, by ridge regression.

        It is fitted twice. The second time adds the wrong places that scored best the first time.
        """
        rng, (places, headings) = (
            np.random.default_rng(seed),
            poses_of(self.grid, self._headings),
        )

        def usual(example: Example, frame: Tensor) -> Tensor:
            count = max(60, 200 // len(example.frames))
            near = example.place + rng.normal(0, 0.013, (count, 2)) @ [1, 1j]
            turned = example.heading_rad + self._turns * rng.normal(0, 0.45, count)
            far = rng.integers(len(places), size=count)
            poses = np.append(near, places[far]), np.append(turned, headings[far])
            return self._moments(example, frame, *poses) / len(example.frames) ** 0.5

        def hard(example: Example, frame: Tensor) -> Tensor:
            scores = scores_of(maps_of(frame, first, self._weights), first, self._coarse)
            scores[abs(places - example.place) < 0.025] = -np.inf
            worst = rng.choice(np.argsort(-scores)[: 30 * len(self._headings)], 30)
            rows = self._moments(example, frame, places[worst], headings[worst])
            return rows * (2 / len(example.frames)) ** 0.5

        sums = torch.zeros(len(folds), TEMPLATE_SIZE + 1, TEMPLATE_SIZE + 1)
        for draw in (usual, hard):
            for total, fold in zip(sums, folds, strict=True):
                rows = torch.cat([draw(e, frame) for e in fold for frame in e.frames])
                total.addmm_(rows.T, rows)
            first = _solved(whole := sums.sum(dim=0))
        return first, [_solved(whole - own) for own in sums] if len(folds) > 1 else []


def _solved(sums: Tensor) -> Tensor:
    ridged = sums[:-1, :-1] + _RIDGE * sums[-2, -2] * torch.eye(TEMPLATE_SIZE)
    return torch.cholesky_solve(sums[:-1, -1:], torch.linalg.cholesky(ridged))[:, 0]
