"""Calibrates the fixed camera from the demos, in which the gripper moves with its pose known.

It looks for the camera that puts a rough model of a parallel gripper on what moves in the frames.
The first search takes the colours that mostly move for the gripper's. Later ones take the colours
that lie under the model so far.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from iwr_core.data.episode import Episode
from iwr_core.learners.keypoints.camera import Camera, project
from iwr_core.learners.warp.perception.features import sample
from iwr_core.learning.threads import fit_threads
from iwr_core.robot.pose import Pose

_FRAMES = 100
_GUESSES, _KEPT = 16_000, 96
_COLOUR_BINS = 12
_LOW_PITCH_RAD = 0.5  # One path often fits a level camera too, so that takes more demos.
# A camera is eight numbers: its bearing, pitch and roll, the logarithm of its distance, where the
# middle of the arm's path lies in the frame (2), and the logarithms of its focal length and aspect.
_LOW = torch.tensor([-math.pi, 0.25, -0.15, math.log(0.25), -0.7, -1.2, 0.2, 0.28])
_HIGH = torch.tensor([math.pi, 1.35, 0.15, math.log(1.0), 0.7, 0.5, 0.8, 0.3])
_CENTRING = torch.tensor([0, 0, 0, 0, 1, 1, 0, 0]).bool()
_USUAL = (_LOW + _HIGH) / 2
_ODDNESS = torch.tensor([0, 0.1, 0.2, 0, 0, 0, 0.1, 0.5])  # The cost of each (x - usual)².

# Points in the end effector's frame, about the fingers and the palm, whatever their shape.
_AROUND = np.array(
    [
        point
        for along in np.linspace(-0.075, 0.02, 14)
        for across in np.linspace(-0.05, 0.05, 12)
        for point in ((along, across, 0), (along, 0, across))
    ]
)


class Calibration(NamedTuple):
    camera: Camera
    fit: float  # From 0 to 1: how much more of the model lies on the gripper than of its outside.


def _model(pose: Pose) -> np.ndarray:
    """Returns (2, n, 3) points: those inside a parallel gripper, and those just outside it."""
    finger_m = max(pose.finger_m - 0.006, 0.005)
    inside = [(x, y * finger_m, 0.0) for x in (0.006, -0.008, -0.022) for y in (-1, 1)]
    inside += [(-0.05, 0, 0), (-0.07, 0, 0), (-0.1, 0, 0), (-0.13, 0, 0)]
    outside = [(0.022, y * finger_m, 0.0) for y in (-1, 1)]
    outside += [(-0.008, y * (finger_m + 0.016), 0) for y in (-1, 1)]
    outside += [(-0.008, y * finger_m, z) for y in (-1, 1) for z in (-0.02, 0.02)]
    outside += [(0.045, 0, 0), (0.03, 0, 0)]
    return pose.position + np.array([inside, outside]) @ pose.rotation.T


def _matrices(numbers: Tensor, middle: Tensor) -> Tensor:
    bearing, pitch, roll, distance, u, v, focal, aspect = numbers.unbind(-1)
    forward = torch.stack([bearing.cos() * pitch.cos(), bearing.sin() * pitch.cos(), -pitch.sin()])
    level = torch.stack([bearing.sin(), -bearing.cos(), torch.zeros_like(bearing)])
    below = torch.linalg.cross(forward, level, dim=0)
    right, down = level * roll.cos() + below * roll.sin(), below * roll.cos() - level * roll.sin()
    focal = focal.exp()
    turn = torch.stack([right * focal, down * focal * aspect.exp(), forward]).permute(2, 0, 1)
    shift = torch.stack([u, v, torch.ones_like(u)], dim=1) * distance.exp()[:, None]
    return torch.cat([turn, (shift - turn @ middle)[..., None]], dim=2)


def _apart(numbers: Tensor, at: Tensor) -> Tensor:
    """Returns, from 0 to 1, how far each camera sees each outside point as beside the gripper.

    From the side or from above, some lie in front of it, and must not count against the camera.
    """
    inside, outside = (at * torch.tensor([1, 0.75])).chunk(2, dim=2)
    per_m = (numbers[:, 6] - numbers[:, 3]).exp()[:, None]
    apart_m = torch.cdist(outside, inside).amin(dim=3) / per_m
    return ((apart_m - 0.008) / 0.006).clamp(0.02, 1).mean(dim=0)


class _Search:
    def __init__(self, poses: Sequence[Pose], demos: int) -> None:
        self._demos = demos
        self._model = torch.tensor(np.array([_model(pose) for pose in poses])).flatten(1, 2).float()
        around = np.array([pose.position + _AROUND @ pose.rotation.T for pose in poses])
        self._around, self._middle = torch.tensor(around).float(), self._model.mean(dim=(0, 1))
        # The fingers are in the same place only in frames with a like opening.
        groups = np.unique([round(4 * pose.opening) for pose in poses], return_inverse=True)[1]
        alike = torch.from_numpy(groups[:, None] == groups).float()
        self._group_mean = alike / alike.sum(dim=1, keepdim=True)

    def matrices(self, numbers: Tensor) -> Tensor:
        return _matrices(numbers, self._middle)

    def _places(self, numbers: Tensor, points: Tensor) -> Tensor:
        """Projects (frames, points, 3) to (frames, cameras, points, 2)."""
        at = project(self.matrices(numbers), points.flatten(0, 1))
        return at.unflatten(1, points.shape[:2]).transpose(0, 1)

    def inside(self, numbers: Tensor) -> Tensor:
        return self._places(numbers[None], self._model)[:, 0].chunk(2, dim=1)[0]

    def fits(self, numbers: Tensor, maps: Tensor, frames: slice = slice(None)) -> Tensor:
        fit_threads()
        at = self._places(numbers, self._model[frames])
        # The arm goes on past the frame's edge.
        seen = functional.grid_sample(maps[frames], at, padding_mode="border", align_corners=False)
        inside, outside = seen[:, 0].mean(dim=0).chunk(2, dim=1)
        weights = _apart(numbers.detach(), at.detach()[::4])
        return inside.mean(dim=1) - (outside * weights).sum(dim=1) / weights.sum(dim=1)

    def _flicker(self, numbers: Tensor, maps: Tensor) -> Tensor:
        """With the right camera, a point that moves with the gripper looks the same throughout."""
        numbers = torch.where(_CENTRING, numbers.detach(), numbers)  # Only the model tells these.
        seen = sample(maps, self._places(numbers, self._around))[:, 0]
        changes = seen - torch.einsum("ab,bcp->acp", self._group_mean, seen)
        return changes.square().mean(dim=(0, 2)) / (seen.var(dim=(0, 2)) + 1e-6)

    def improved(
        self, numbers: Tensor, maps: Tensor, steps: int, rate: float, rigidity: float = 0
    ) -> Tensor:
        """Climbs from each camera, and returns them with the best first."""

        def costs() -> Tensor:
            cost = (numbers - _USUAL).square() @ _ODDNESS - self.fits(numbers, maps)
            cost += 4 / self._demos * (_LOW_PITCH_RAD - numbers[:, 1]).relu().square()
            return cost + rigidity * self._flicker(numbers, maps) if rigidity else cost

        numbers = numbers.clone().requires_grad_()
        optimiser = torch.optim.Adam([numbers], rate, betas=(0.8, 0.95))
        schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, steps, rate / 10)
        for _ in range(steps):
            optimiser.zero_grad()
            costs().sum().backward()
            optimiser.step()
            schedule.step()
        return numbers.detach()[costs().argsort()]


def _blurred(maps: np.ndarray, sigma_px: float) -> Tensor:
    return torch.from_numpy(np.stack([cv2.GaussianBlur(m, (0, 0), sigma_px) for m in maps]))[
        :, None
    ]


def _colour_bins(images: np.ndarray) -> np.ndarray:
    levels = (np.sqrt(np.arange(256) / 256) * _COLOUR_BINS).astype(np.int16)[images]
    return (levels[..., 0] * _COLOUR_BINS + levels[..., 1]) * _COLOUR_BINS + levels[..., 2]


def _like_what_moves(bins: np.ndarray, moved: np.ndarray) -> np.ndarray:
    """From 0 to 1. It tells the arm from its shadow, whose colours also lie still elsewhere."""
    moving = np.bincount(bins.ravel(), moved.ravel()) / (np.bincount(bins.ravel()) + 20)
    maps = moving.astype(np.float32)[bins] * (0.6 + 0.4 * moved)
    return np.minimum(maps / max(np.quantile(maps[:, ::4, ::4], 0.98), 1e-6), 1) ** 2


def _like_the_gripper(bins: np.ndarray, inside: Tensor) -> np.ndarray:
    """Returns how typical each pixel's colour is of the places under the model, from 0 to 1."""
    u, v = ((inside.numpy() + 1) * len(bins[0]) / 2).astype(int).transpose(2, 0, 1)
    seen = (np.minimum(u, v) >= 0) & (np.maximum(u, v) < len(bins[0]))
    under = bins[np.nonzero(seen)[0], v[seen], u[seen]]
    own, everywhere = (
        np.bincount(b.ravel(), minlength=_COLOUR_BINS**3) / max(b.size, 1)
        for b in (under, bins[:, ::4, ::4])
    )
    return (own / (own + 2 * everywhere + 1e-4)).astype(np.float32)[bins]


def spread_steps(demo: Episode, count: int, end: int | None = None) -> np.ndarray:
    """Returns up to `count` steps at equal distances along the path, so a pause counts once."""
    path_m = np.cumsum(np.linalg.norm(demo.actions[:end, :3], axis=1))
    return np.unique(np.searchsorted(path_m, np.linspace(0, path_m[-1], count)))


def _unlike(image: np.ndarray, background: np.ndarray) -> np.ndarray:
    """From 0 to 1. A shadow halves the brightness at most, and so counts for little."""
    ratios = np.log((image.astype(np.float32) + 8) / (background.astype(np.float32) + 8))
    return np.minimum(np.square(ratios) @ np.full(3, 1 / 3, np.float32), 1)


def calibrate(demos: Sequence[Episode], seed: int) -> Calibration:
    images, moving, poses = [], [], []
    for demo in demos:
        steps = spread_steps(demo, max(8, _FRAMES // len(demos)))
        images += [demo.image(step) for step in steps]
        background = np.median([demo.image(step) for step in spread_steps(demo, 11)], axis=0)
        moving += [_unlike(image, background) for image in images[-len(steps) :]]
        poses += [Pose.from_state(demo.states[step]) for step in steps]
    search = _Search(poses, len(demos))
    moved, bins = np.stack(moving), _colour_bins(np.stack(images))
    gripper = _like_what_moves(bins, moved)
    generator = torch.Generator().manual_seed(seed)
    guesses = _LOW + (_HIGH - _LOW) * torch.rand(_GUESSES, len(_LOW), generator=generator)
    coarse, some = _blurred(gripper, 8), slice(None, None, 1 + len(moved) // 30)
    fits = torch.cat([search.fits(part, coarse, some) for part in guesses.split(500)])
    numbers = search.improved(guesses[fits.topk(_KEPT).indices], coarse, 30, 0.05)
    numbers = search.improved(numbers[: _KEPT // 2], _blurred(gripper, 3), 40, 0.03)
    for sigma_px, kept, rate, rigidity in (
        (3, 32, 0.03, 0),
        (2.5, 6, 0.03, 1.5),
        (1.2, 1, 0.01, 3),
    ):
        gripper = _like_the_gripper(bins, search.inside(numbers[0]))
        maps = _blurred(gripper * (0.7 + 0.3 * moved), sigma_px)
        numbers = search.improved(numbers[:kept], maps, 80, rate, rigidity)
    return Calibration(Camera(search.matrices(numbers)[0]), float(search.fits(numbers, maps)[0]))
