"""What one fixed camera saw of the demos: lined up, calibrated, and with some frames described."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np
import torch
from torch import Tensor

from iwr_core.data import view
from iwr_core.data.episode import Episode
from iwr_core.data.pixels import STORED_PX
from iwr_core.learners.warp.paths import Tidied, reached_at, travelled_m
from iwr_core.learners.warp.perception.calibration import calibrate
from iwr_core.learners.warp.perception.features import Describer, Raw
from iwr_core.learners.warp.perception.silhouettes import Film

_LIGHTS = 0.5, 1, 1, 1.3  # Patches of a described frame are lit so, to allow for light and shadow.
_MOST_FRAMES = 6
_LATEST = 0.6  # The share of a demo's path from which frames are taken.


class Seen(NamedTuple):
    """One demo, before the hand came near an object."""

    images: Sequence[np.ndarray]
    frames: Sequence[Tensor]


def relit(image: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    lights = cv2.resize(rng.choice(_LIGHTS, (4, 4)), image.shape[:2], interpolation=cv2.INTER_CUBIC)
    return (image * lights[..., None]).clip(0, 255).astype(np.uint8)


class _Images(Sequence[np.ndarray]):
    """A demo's frames as the reference demo's camera would have seen them."""

    def __init__(self, demo: Episode, steps: np.ndarray, camera: str, first: np.ndarray) -> None:
        self._demo, self._steps, self._camera = demo, steps, camera
        self.homography = view.alignment(first, demo.image(0, camera))

    def __len__(self) -> int:
        return len(self._steps)

    def __getitem__(self, row: int) -> np.ndarray:  # type: ignore[override]
        image = self._demo.image(self._steps[row], self._camera)
        return view.aligned(image, self.homography) if self.was_moved else image  # type: ignore[arg-type]

    @property
    def was_moved(self) -> bool:
        return self.homography is not None and not np.array_equal(self.homography, np.eye(3))


class Footage:
    def __init__(
        self, demos: Sequence[Episode], tidy: Sequence[Tidied], name: str, seed: int
    ) -> None:
        self.name, self._seed, first = name, seed, demos[0].image(0, name)
        self.images = [_Images(d, t.steps, name, first) for d, t in zip(demos, tidy, strict=True)]
        self.paths = [each.path for each in tidy]
        films = [
            Film(*pair) for pair in zip(self.images, (p[:-1] for p in self.paths), strict=True)
        ]
        self.calibration = calibrate(films, seed)
        self.background = np.median([own[0] for own in self.images], axis=0).astype(np.uint8)

    def describe(self, describer: Describer, count: int, adapts: bool) -> None:
        """Describes about so many frames. If it `adapts`, it first chooses the channels by them."""
        assert self.calibration
        self.camera, self.describer = self.calibration.camera, describer
        rng = np.random.default_rng(self._seed)
        shares = np.linspace(0, 1, np.clip(count // len(self.images), 2, _MOST_FRAMES)) ** 1.3
        ways_m = map(travelled_m, self.paths)
        self._rows = [np.unique(np.searchsorted(m, _LATEST * shares * m[-1])) for m in ways_m]
        raws: list[Raw] = []
        for images, rows in zip(self.images, self._rows, strict=True):
            raws += [describer.raw(relit(images[r], rng) if r else images[0]) for r in rows]
        if adapts:
            places = [self._places(n, rng) for n, rows in enumerate(self._rows) for _ in rows]
            describer.adapt(raws, places, self._seed)
        described = map(describer.describe, raws)
        self.frames = [[next(described) for _ in rows] for rows in self._rows]

    def _places(self, demo: int, rng: np.random.Generator) -> Tensor:
        """Places near the hand's path, and where this demo differs from the others."""
        path = self.paths[demo]
        near = path[rng.integers(len(path), size=100), :3] + rng.normal(0, 0.04, (100, 3))
        near[:50, 2] = path[:, 2].min()
        changes = np.square(self.images[demo][0] - self.background.astype(float)).max(axis=2)
        changes = changes.clip(1, 70**2)
        cells = rng.choice(changes.size, 150, p=changes.ravel() / changes.sum())
        pixels = np.vstack(
            [self.camera.project(near), np.c_[cells % STORED_PX, cells // STORED_PX]]
        )
        return torch.tensor((pixels + 0.5) / STORED_PX * 2 - 1).float().clamp(-0.98, 0.98)

    @functools.cached_property
    def last_frames(self) -> list[Tensor]:
        return [self.describer(images[-1]) for images in self.images]

    def before(self, points: np.ndarray, moments: np.ndarray) -> list[Seen]:
        """Takes each demo's point, and its step at the moment that the object there is used."""
        seen = []
        for n, (rows, frames) in enumerate(zip(self._rows, self.frames, strict=True)):
            reached = reached_at(self.paths[n], points[n], moments[n])
            rows = rows[rows < max(1, reached)]
            seen.append(Seen([self.images[n][row] for row in rows], frames[: len(rows)]))
        return seen
