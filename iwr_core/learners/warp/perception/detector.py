"""Finds one object in a described frame, by a linear template that lies flat at its height."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from iwr_core.data.pixels import STORED_PX
from iwr_core.learners.warp.perception.camera import Camera
from iwr_core.learners.warp.perception.features import sample
from iwr_core.learners.warp.perception.objects import Search
from iwr_core.learners.warp.perception.template import (
    OFFSETS_M,
    Peak,
    maps_of,
    poses_of,
    scores_of,
    square,
    summit,
)
from iwr_core.learning.backbones.onednn import products
from iwr_core.robot.rotations import wrap

_WEIGHTS = torch.tensor(np.where(abs(OFFSETS_M) < 0.03, 1, 0.6), dtype=torch.float32)
_COARSE_M, _FINE_M, _TURN_RAD = 0.009, 0.002, 0.45
_REACH_M = 0.4  # It looks this far from where the object was in the demos.
APART_M = 0.04  # Two peaks this far apart are two objects.
_PEAK_M, _PEAK_RAD = 0.009, 0.6  # The width of the peak that a template is trained to give.
_RIDGE, _HINGE_TURNS = 0.006, 10
_FAR_COST, _TURN_COST = 0.25, 0.1  # The share of its score that a peak loses at the search's edge.


class Example(NamedTuple):
    frame: Tensor
    place: complex
    heading_rad: float


def points_at(places: np.ndarray, height_m: float) -> np.ndarray:
    return np.stack([places.real, places.imag, np.full(places.shape, height_m)], axis=-1)


def under(camera: Camera, height_m: float, places: np.ndarray, headings: np.ndarray) -> Tensor:
    """Returns (offsets, 1, poses, 2): where each point of a template is, from -1 to 1."""
    to_grid = np.array([[2, 0, 1 - STORED_PX], [0, 2, 1 - STORED_PX], [0, 0, STORED_PX]])
    plane = to_grid @ camera.matrix @ [[1, 0, 0], [0, 1, 0], [0, 0, height_m], [0, 0, 1]]
    turn, offsets, place = (
        torch.tensor(z, dtype=torch.complex64) for z in (np.exp(1j * headings), OFFSETS_M, places)
    )
    matrix = torch.tensor(plane, dtype=torch.float32)
    seen = functional.linear(
        torch.view_as_real(place + offsets[:, None] * turn), matrix[:, :2], matrix[:, 2]
    )
    return (seen[..., :2] / seen[..., 2:].clamp(min=1))[:, None]


class Detector:
    def __init__(self, camera: Camera, search: Search) -> None:
        self.camera, self.search = camera, search
        count = math.ceil(search.turn_rad / _TURN_RAD)
        turns = np.linspace(-search.turn_rad, search.turn_rad, 2 * count, endpoint=False)
        turns = turns if count else np.zeros(1)
        centre, self.height_m = complex(*search.centre_m[:2]), search.centre_m[2]
        grid = square(centre, _REACH_M, _COARSE_M)
        seen = camera.project(points_at(grid, self.height_m))
        away = abs(grid - centre) / _REACH_M
        is_kept = (away <= 1) & ((seen > 2) & (seen < STORED_PX - 3)).all(axis=1)
        self.grid, self._headings = grid[is_kept | (away == away.min())], search.heading_rad + turns
        away = abs(self.grid - centre) / _REACH_M
        self._priors = 1 - _FAR_COST * away**2 - _TURN_COST * (turns[:, None] / math.pi) ** 2
        self._coarse = self._under(*poses_of(self.grid, self._headings))

    def _under(self, places: np.ndarray, headings: np.ndarray) -> Tensor:
        return under(self.camera, self.height_m, places, headings)

    def find(
        self,
        frame: Tensor,
        template: Tensor,
        near: complex | None = None,
        within_m: float = APART_M,
    ) -> Peak:
        """With `near`, it takes the best peak about there."""
        maps = maps_of(frame, template, _WEIGHTS)
        by_heading = scores_of(maps, template, self._coarse).reshape(self._priors.shape)
        by_heading = by_heading * self._priors
        scores = by_heading.max(axis=0)
        best = np.argmax(
            scores if near is None else scores - 9 * (abs(self.grid - near) > within_m)
        )
        turns = np.linspace(-0.6, 0.6, 9) if self.search.turn_rad else np.zeros(1)
        places, headings = poses_of(
            square(self.grid[best], 7 * _FINE_M, _FINE_M),
            self._headings[by_heading[:, best].argmax()] + turns,
        )
        fine = scores_of(maps, template, self._under(places, headings))
        return Peak(
            *summit(places, headings, fine),
            float(scores[abs(self.grid - self.grid[best]) > APART_M].max(initial=0)),
            scores,
        )

    def _rows(self, example: Example, places: np.ndarray, headings: np.ndarray) -> Tensor:
        """Returns [descriptor, 1, wanted score] for each of these poses."""
        seen = sample(example.frame, self._under(places, headings).transpose(0, 1))[0]
        rows = (seen * _WEIGHTS[:, None]).permute(2, 1, 0).flatten(1)
        laps = math.pi / (self.search.turn_rad or math.pi)
        off_rad = wrap((headings - example.heading_rad) * laps) / laps
        off = (abs(places - example.place) / _PEAK_M) ** 2 + (off_rad / _PEAK_RAD) ** 2
        wanted = torch.tensor(np.exp(-off / 2)).float()
        return torch.column_stack([rows, torch.ones(len(rows)), wanted])

    def fit(self, folds: Sequence[Sequence[Example]], seed: int) -> tuple[Tensor, list[Tensor]]:
        """Returns the template of all the examples, and one without each fold, by ridge regression.

        It is fitted twice. The second time adds the wrong places that scored best the first time.
        """
        rng, turn_rad = np.random.default_rng(seed), self.search.turn_rad
        places, headings = poses_of(self.grid, self._headings)
        count = max(50, 900 // sum(map(len, folds)))

        def usual(example: Example) -> Tensor:
            near = example.place + rng.normal(0, 0.012, (count, 2)) @ [1, 1j]
            turns = rng.normal(0, 0.4, count) + turn_rad * (rng.random(count) < 0.15)
            far = rng.integers(len(places), size=count // 2)
            turned = example.heading_rad + turns * (turn_rad > 0)
            return self._rows(
                example, np.append(near, places[far]), np.append(turned, headings[far])
            )

        def hard(example: Example) -> Tensor:
            scores = scores_of(maps_of(example.frame, first, _WEIGHTS), first, self._coarse)
            scores[abs(places - example.place) < 0.025] = -np.inf
            most = min(20 * len(self._headings), len(scores) - 1)
            worst = rng.choice(np.argpartition(-scores, most)[:most], count // 2)
            return self._rows(example, places[worst], headings[worst])

        size = len(OFFSETS_M) * folds[0][0].frame.shape[1] + 1
        rows, owners = torch.empty(0, size + 1), torch.empty(0, dtype=torch.long)
        sums = torch.zeros(len(folds), size, size)
        for draw in (usual, hard):
            for number, fold in enumerate(folds):
                new = torch.cat(list(map(draw, fold)))
                sums[number] += products(*[new[:, :-1].T.contiguous()] * 2)
                rows, owners = (
                    torch.cat([rows, new]),
                    torch.cat([owners, torch.full((len(new),), number)]),
                )
            first = _solved(whole := sums.sum(dim=0), rows)
        others = range(len(folds) * (len(folds) > 1))
        return first, [_solved(whole - sums[n], rows[owners != n]) for n in others]


def _solved(moments: Tensor, rows: Tensor) -> Tensor:
    """Where nothing is wanted, any score below 0 will do. That is a squared hinge loss."""
    ridge = _RIDGE * len(rows) * torch.eye(len(moments))
    ridge[-1, -1] = 0
    factor = torch.linalg.cholesky(moments + ridge)
    seen, wanted = rows[:, :-1], rows[:, -1]
    targets = before = wanted
    for turn in range(1 + _HINGE_TURNS):
        half = torch.linalg.solve_triangular(factor, (targets @ seen)[:, None], upper=False)
        template = torch.linalg.solve_triangular(factor.T, half, upper=True)[:, 0]
        now = torch.where(wanted < 0.02, (seen @ template).clamp(max=0), wanted)
        targets, before = now + turn / (turn + 3) * (now - before), now  # Nesterov's momentum.
    return template
