"""Moves the places that a detector is to learn onto the object's middle, and settles its front."""

import math

import numpy as np
from scipy.spatial.distance import cdist

from iwr_core.learners.warp.perception.detector import under
from iwr_core.learners.warp.perception.features import COLOURS, sample
from iwr_core.learners.warp.perception.footage import Footage

_SHIFTS_M = (np.arange(-19, 20)[:, None] + 1j * np.arange(-19, 20)).ravel() * 0.004
_SMALL_M = 0.045
_SYMMETRIC = 0.9  # An object that is this like itself after half a turn has no front.
_NEAR_M = 0.013  # An object's axis may be this far from its place.
_SHADE = 0.25  # Colours of the palette that are this near are shades of one.
_FLIP_GAIN = 0.06


class Labels:
    """Each demo's place, on a plane of one camera, with the described first frame."""

    def __init__(self, footage: Footage, height_m: float, places: np.ndarray) -> None:
        self._camera, self._height_m, self._places = footage.camera, height_m, places
        self._frames, palette = (
            [own[0] for own in footage.frames],
            footage.describer.palette.numpy(),
        )
        self._alike = np.exp(-((cdist(palette, palette) / _SHADE) ** 2) / 2).astype(np.float32)

    def _colours(self, demo: int, shifts: np.ndarray, heading_rad: float) -> np.ndarray:
        """Returns (shifts, the template's points, colours)."""
        poses = self._places[demo] + shifts, np.full(len(shifts), heading_rad)
        at = under(self._camera, self._height_m, *poses).transpose(0, 1)
        return sample(self._frames[demo][:, -COLOURS:], at)[0].permute(2, 1, 0).numpy()

    def _unlike_the_ground(self, colours: np.ndarray) -> np.ndarray:
        """From 0 to 1, for (demos, ..., colours)."""
        about = _SHIFTS_M[abs(_SHIFTS_M) > 0.06][::4]
        around = np.array([self._colours(n, about, 0)[:, 0] for n in range(len(colours))])
        grounds = np.median(around @ self._alike, axis=1)
        usual = np.median(np.einsum("dsc,dc->ds", around, grounds))
        return (1 - np.einsum("d...c,dc->d...", colours, grounds) / (usual + 1e-3)).clip(0)

    def middle(self) -> complex:
        """The shift to the middle of a small object, by mean shift on what is unlike its ground."""
        colours = np.array([self._colours(n, _SHIFTS_M, 0)[:, 0] for n in range(len(self._frames))])
        mass, shift = np.median(self._unlike_the_ground(colours), axis=0) ** 2 + 1e-9, 0j
        for _ in range(6):
            inside = abs(_SHIFTS_M - shift) < _SMALL_M
            shift = complex(np.average(_SHIFTS_M, weights=mass * inside))
        is_small = mass[inside].sum() > 0.75 * mass.sum() and mass.max() > 0.1
        return shift if is_small and abs(shift) < _SMALL_M else 0j

    def turned_alike(
        self, headings: np.ndarray, reach_m: float
    ) -> tuple[complex, np.ndarray, bool]:
        """Finds the shift, and the half turns, under which the demos' objects look most alike.

        Returns that shift, the headings, and whether the object has a front.
        """
        shifts = _SHIFTS_M[abs(_SHIFTS_M) <= reach_m + _NEAR_M]
        turned = headings[:, None] + [0, math.pi]
        colours = np.array(
            [[self._colours(n, shifts, h) for h in own] for n, own in enumerate(turned)]
        )
        patches = colours @ self._alike * self._unlike_the_ground(colours)[..., None]
        patches = _unit(patches.reshape(*patches.shape[:3], -1))  # Demos, turns, shifts.
        demos, mean = np.arange(len(headings)), patches[0, 0]
        for _ in range(3):
            likeness = np.einsum("dtsp,sp->dts", patches, _unit(mean))
            flips = (likeness[:, 1] > likeness[:, 0] + _FLIP_GAIN) * np.sign(demos[:, None])
            mean = patches[demos[:, None], flips, np.arange(len(shifts))].mean(axis=0)
        costs = 0.04 * (abs(shifts) / 0.02) ** 2 + 9 * (abs(shifts) > reach_m)
        best = np.argmax(np.square(mean).sum(axis=1) - costs)
        flip, near = flips[:, best], abs(shifts - shifts[best]) < _NEAR_M
        own, turned = (_unit(patches[demos, t][:, near].mean(axis=0)) for t in (flip, 1 - flip))
        has_front = bool(np.sum(own * turned, axis=1).max() < _SYMMETRIC)
        return complex(shifts[best]), headings + math.pi * flip * has_front, has_front


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-3)
