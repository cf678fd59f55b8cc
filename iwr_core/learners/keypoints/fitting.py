"""Learns a task's keypoints from its demos alone."""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from iwr_core.common.progress import progress
from iwr_core.data.labels import GRIPPER
from iwr_core.learners.keypoints.calibration import calibrate, spread_steps
from iwr_core.learners.keypoints.camera import Camera
from iwr_core.learners.keypoints.config import KeypointConfig
from iwr_core.learners.keypoints.detector import TEMPLATE_SIZE, Detector, Example, Peak
from iwr_core.learners.keypoints.perception import Perception, corrected
from iwr_core.learners.keypoints.stages import Demo, grasp_before
from iwr_core.learners.keypoints.strokes import shape_of
from iwr_core.learners.keypoints.task import Detection, Keypoints, Search, Stage
from iwr_core.learners.warp.perception.features import Describer
from iwr_core.robot.grip import MOST_EMPTY, OPEN
from iwr_core.robot.rotations import wrap

_YAW = 5
_FOLDS = 5
# The heading and the brightness of each view that is made of a thing to grasp or push.
_VIEWS = (-0.75, 1.0), (-0.45, 0.55), (-0.15, 1.0), (0.15, 1.5), (0.45, 1.0), (0.75, 0.55)
_REACH_M, _FAR_M = 0.152, 0.224  # A search's half side. Few demos do not show its middle.
_CLEAR_M = 0.05  # In a frame with the gripper this near, it may hide or have moved the object.
_AHEAD_M = 0.045  # About how far the middle of a pushed thing is from the fingers.
_BELOW_M = 0.022  # About how far under the fingers a place lies. A thing to grasp is beside them.
_TURNS_RAD = 0.35  # A yaw that varies more than this between demos depends on the scene.
_SLIDES_M = 0.02  # What is let go without rising this far was slid, like a drawer.
_SAME_M = 0.03


class Learned(NamedTuple):
    perception: Perception
    found: np.ndarray  # (stages, demos): each keypoint's place, as found with its demo left out.


def _places(states: np.ndarray) -> np.ndarray:
    return states[:, 0] + 1j * states[:, 1]


def _way_of(path: np.ndarray) -> complex:
    """The direction of a path's first stretch."""
    away = path[np.argmax(np.append(abs(path[:-1] - path[0]) > _SAME_M, True))] - path[0]
    return complex(away / abs(away))


def _from_the_others(places: np.ndarray) -> np.ndarray:
    """Returns, for each of two or more places, the mean of the others."""
    return (places.sum() - places) / (len(places) - 1)


def _correction(found: np.ndarray, true: np.ndarray) -> complex:
    """Fits a scale and a turn from found places to true ones, as far as it stands out of noise."""
    found, true = found - found.mean(), true - true.mean()
    if len(found) < 3 or (spread := float(np.vdot(found, found).real)) < 0.02**2:
        return 1
    change = np.vdot(found, true) / spread - 1
    noise = (abs(true - (1 + change) * found) ** 2).sum() / (len(found) - 2) / spread
    return 1 + change * max(0, 1 - noise / max(abs(change) ** 2, 1e-12))


class _Fitted(NamedTuple):
    stage: Stage
    template: Tensor
    found: np.ndarray  # The place that it gives each demo, when that is left out.


class _StageFit:
    """Learns one stage. `frames` has each demo's described frames, by their steps."""

    def __init__(
        self,
        demos: Sequence[Demo],
        number: int,
        frames: Sequence[dict[int, Tensor]],
        describer: Describer,
        camera: Camera,
        last: _Fitted | None,
    ) -> None:
        self._demos, self._number, self._frames = demos, number, frames
        self._describer, self._camera, self._last = describer, camera, last
        self._kind = demos[0].events[number].kind
        self._states, self._before = (
            np.array([demo.keypoint(n) for demo in demos]) for n in (number, number - 1)
        )
        holds = grasp_before([event.kind for event in demos[0].events], number) is not None
        holds |= MOST_EMPTY < np.median(self._states[:, GRIPPER]) < OPEN  # from the start on
        self._pushes = self._kind in ("touch", "lift") and not holds
        self._is_a_thing = self._kind == "grasp" or (self._pushes and self._kind == "touch")
        self._shifts = self._states - self._before
        self._shifts[:, 3:6] = wrap(self._shifts[:, 3:6])

    def _undetected(self) -> Stage:
        yaws, turns = self._states[:, _YAW], self._shifts[:, _YAW]
        few = len(yaws) < 3
        stays = abs(turns).max() < 0.2 if few else np.ptp(turns) < np.ptp(yaws)
        yaw = "shifted" if self._kind == "finish" or (stays and self._kind != "grasp") else "fixed"
        varies = np.ptp(turns if yaw == "shifted" else yaws) > _TURNS_RAD
        if self._kind in ("grasp", "release") and (self._kind == "grasp" if few else varies):
            yaw = "detected"
        holds = [demo.events[self._number].hold for demo in self._demos]
        return Stage(
            kind=self._kind,
            hold=min((hold for hold in holds if hold is not None), default=None),
            state=tuple(np.median(self._states, axis=0).tolist()),
            shift=tuple(np.median(self._shifts, axis=0).tolist()),
            position="shifted" if self._kind == "finish" or self._slides() else "fixed",
            yaw=yaw,  # type: ignore[arg-type]
        )

    def _slides(self) -> bool:
        if self._kind != "release" or self._number == 0:
            return False
        spans = [
            slice(d.events[self._number - 1].step, d.events[self._number].step + 1)
            for d in self._demos
        ]
        rises = [np.ptp(d.episode.states[s, 2]) for d, s in zip(self._demos, spans, strict=True)]
        return bool(np.median(rises) < _SLIDES_M)

    def _targets(self, stage: Stage) -> tuple[np.ndarray, np.ndarray, float]:
        """Returns each demo's place and heading to detect, and how far ahead that place is."""
        places, level = _places(self._states), np.zeros(len(self._demos))
        if self._kind not in ("touch", "lift"):
            return places, self._states[:, _YAW] if stage.yaw == "detected" else level, 0.0
        strokes = self._strokes()
        if not self._pushes:
            ways = np.exp(1j * np.angle([stroke[-1] - stroke[0] for stroke in strokes]))
            return places, np.angle(ways.sum()) + np.angle(ways / ways.sum()), 0.0
        if self._kind == "touch":
            return places + _AHEAD_M * np.array(list(map(_way_of, strokes))), level, _AHEAD_M
        ends = np.array([self._pushed_to(n, place) for n, place in enumerate(places)])
        return ends, level, float(np.median(abs(ends - places)))

    def _strokes(self) -> list[np.ndarray]:
        """Each demo's places along the stroke that this stage begins or ends."""
        touch = self._number - (self._kind == "lift")
        return [
            _places(demo.episode.states[demo.events[touch].step : demo.events[touch + 1].step + 1])
            for demo in self._demos
        ]

    def _pushed_to(self, index: int, fingers: complex) -> complex:
        """Finds the pushed thing beside where a demo's stroke ended, in a frame from after that."""
        assert self._last
        (stage, template, _), end = self._last, self._demos[index].events[self._number].step
        assert stage.detection
        frame = next(frame for step, frame in self._frames[index].items() if step >= end)
        detector = Detector(self._camera, stage.detection.search)
        peak = detector.find(frame, template, fingers, within_m=1.5 * _AHEAD_M)
        return corrected(peak.place, stage.detection)

    def _search(self, stage: Stage, places: np.ndarray, headings: np.ndarray) -> Search:
        if stage.yaw == "detected":
            turns = np.arange(min(-0.9, headings.min()), max(0.9, headings.max()) + 0.15, 0.3)
        else:
            turns = headings.mean() + np.linspace(-0.6, 0.6, 5) if headings.any() else np.zeros(1)
        if self._pushes and self._kind == "touch":  # The thing is followed all along its way.
            places = np.concatenate(self._strokes())
        centre = places.mean()
        return Search(
            centre_m=(
                float(centre.real),
                float(centre.imag),
                stage.state[2] - _BELOW_M * (not self._is_a_thing),
            ),
            reach_m=max(
                _REACH_M if len(self._demos) >= 3 else _FAR_M,
                float(abs(places - centre).max()) + 0.08,
            ),
            headings_rad=tuple(turns.tolist()),
            wide=self._kind != "grasp",
        )

    def _frames_before(self, index: int) -> list[Tensor]:
        demo, number = self._demos[index], self._number
        states, end = demo.episode.states, demo.events[number - (self._kind == "lift")].step
        return [
            frame
            for step, frame in self._frames[index].items()
            if step == 0
            or (step < end and math.dist(states[step, :3], self._states[index, :3]) > _CLEAR_M)
        ]

    def _turned(self, index: int, search: Search, true: Example) -> list[Example]:
        """Demos show a thing at few headings and in one light. This makes more views."""
        image, examples = self._demos[index].episode.image(0), []
        about = np.array([true.place.real, true.place.imag, search.centre_m[2]])
        for heading_rad, light in _VIEWS[index :: len(self._demos)]:
            angle_rad = np.mean(search.headings_rad) + heading_rad - true.heading_rad
            lit = (image * light).clip(0, 255).astype(np.uint8)
            raw = self._describer.raw(self._camera.turned(lit, about, angle_rad))
            heading_rad = true.heading_rad + angle_rad * (len(search.headings_rad) > 1)
            examples.append(Example([self._describer.describe(raw)], true.place, heading_rad))
        return examples

    def fit(self, seed: int) -> _Fitted:
        stage, true, count = self._undetected(), _places(self._states), len(self._demos)
        template, found, constant = torch.zeros(TEMPLATE_SIZE), true, true
        if count > 1:
            found = constant = _from_the_others(true)
            if stage.position == "shifted":
                found = _places(self._before) + _from_the_others(_places(self._shifts))
        if stage.position == "fixed":
            detection, fitted, seen = self._detect(stage, seed)
            error_m, fixed_m = (np.median(abs(places - true)) for places in (seen, constant))
            if self._pushes or count < 3 or error_m < max(0.012, 1.5 * fixed_m):
                stage = dataclasses.replace(stage, position="detected", detection=detection)
                template, found = fitted, seen
        if stage.yaw == "detected" and not stage.detection:
            stage = dataclasses.replace(stage, yaw="fixed")
        if self._kind == "lift" and not self._pushes:
            shape = shape_of(self._strokes()).round(4).tolist()
            stage = dataclasses.replace(stage, path_m=tuple((p.real, p.imag) for p in shape))
        if count > 1:
            errors = (tuple(abs(places - true).round(4).tolist()) for places in (found, constant))
            stage = dataclasses.replace(
                stage, errors_m=next(errors), constant_errors_m=next(errors)
            )
        return _Fitted(stage, template, found)

    def _detect(self, stage: Stage, seed: int) -> tuple[Detection, Tensor, np.ndarray]:
        """An operator's aim is a few millimetres off. So the template is fitted again, to where
        the other demos' template finds the thing in each demo."""
        true, headings, ahead_m = self._targets(stage)
        search, count = self._search(stage, true, headings), len(true)
        detector, frames = (
            Detector(self._camera, search),
            list(map(self._frames_before, range(count))),
        )
        turned = [
            self._turned(n, search, example) if self._is_a_thing else []
            for n, example in enumerate(map(Example, frames, true, headings))
        ]

        def fitted(places: np.ndarray) -> tuple[Tensor, list[Peak], list[Peak]]:
            """Returns the template, and each demo's best peak near its keypoint and anywhere."""
            examples = list(map(Example, frames, places, headings))
            folds = [
                [*examples[n::_FOLDS], *itertools.chain(*turned[n::_FOLDS])]
                for n in range(min(_FOLDS, count))
            ]
            template, others = detector.fit(folds, seed)
            used = [others[n % _FOLDS] if others else template for n in range(count)]
            near, anywhere = (
                [
                    max(
                        (detector.find(f, used[n], hint[n]) for f in frames[n]),
                        key=lambda p: p.score,
                    )
                    for n in range(count)
                ]
                for hint in (true, [None] * count)
            )
            return template, near, anywhere

        template, near, anywhere = fitted(true)
        factor, at = complex(1), np.array([peak.place for peak in near])
        if count >= 3:
            at = np.where(abs(at - true) < _SAME_M, at, true)
            template, near, anywhere = fitted(at - at.mean() + true.mean())
            at = np.array([peak.place for peak in near])
            factor = _correction(at, true)
        usual = float(np.median([peak.score for peak in near])) * (1 if count > 1 else 0.7)
        rival = min(float(np.median([peak.rival_score for peak in near])), 0.6 * usual)
        detection = Detection(
            search=search,
            usual_score=usual,
            least_score=rival + 0.25 * (usual - rival),
            ahead_m=ahead_m,
            correction=(factor.real, factor.imag),
        )
        found = np.array([peak.place for peak in anywhere])
        for n in range(count) if count > 3 else ():  # The correction too is fitted without it.
            others, true_others = np.delete(at, n), np.delete(true, n)
            found[n] = true_others.mean() + (found[n] - others.mean()) * _correction(
                others, true_others
            )
        return detection, template, found - true + _places(self._states)


def _describe(
    describer: Describer, demos: Sequence[Demo], camera: Camera, config: KeypointConfig, seed: int
) -> list[dict[int, Tensor]]:
    """Describes frames from along each demo, by channels chosen about its keypoints."""
    rng, raws, places = np.random.default_rng(seed), [], []
    count = min(12, max(2, config.frames // len(demos)))
    steps = [spread_steps(demo.episode, count + 1, demo.events[-2].step)[:-1] for demo in demos]
    if any(event.kind == "lift" for event in demos[0].events):  # To see where a push has ended.
        steps = [np.append(own, len(d.episode) - 1) for own, d in zip(steps, demos, strict=True)]
    with progress("Looking at the demos", sum(map(len, steps))) as advance:
        for demo, own in zip(demos, steps, strict=True):
            keypoints = np.array([demo.keypoint(n)[:3] for n in range(len(demo.events) - 1)])
            for step in own:
                about = np.repeat(keypoints, 40, axis=0)
                near = about + rng.normal(0, 0.025, about.shape) * (1, 1, 0)
                far = about.mean(axis=0) + rng.uniform(-0.16, 0.16, about.shape) * (1, 1, 0)
                places.append(camera.project(np.vstack([near, far])).clamp(-0.96, 0.96))
                raws.append(describer.raw(demo.episode.image(step)))
                advance()
    describer.adapt(raws, places, seed)
    described = map(describer.describe, raws)
    return [{int(step): next(described) for step in own} for own in steps]


def learn(
    demos: Sequence[Demo], config: KeypointConfig, seed: int, device: torch.device
) -> Learned:
    """The demos must have the same stages, and more than the last."""
    describer = Describer.download(config, "keypoints")
    describer.network.to(device)
    camera, camera_fit = calibrate([demo.episode for demo in demos], seed)
    with torch.no_grad():
        frames = _describe(describer, demos, camera, config, seed)
        fits: list[_Fitted] = []
        for number in range(len(demos[0].events)):
            last = fits[-1] if fits else None
            fits.append(_StageFit(demos, number, frames, describer, camera, last).fit(seed))
    stages, templates, places = zip(*fits, strict=True)
    keypoints = Keypoints(
        stages=stages,
        camera=tuple(camera.matrix.flatten().tolist()),
        camera_fit=round(camera_fit, 3),
        network=describer.architecture,
    )
    view = np.median([demo.episode.image(0) for demo in demos], axis=0).astype(np.uint8)
    return Learned(Perception(keypoints, describer, torch.stack(templates), view), np.array(places))
