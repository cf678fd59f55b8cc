"""Keeps the best knowledge of where each object is, as objects move and the arm hides them."""

import functools
import math
from collections.abc import Sequence

import numpy as np
from torch import Tensor

from iwr_core.data import pixels, view
from iwr_core.learners.inference import stored_frames
from iwr_core.learners.warp.doubts import Cause
from iwr_core.learners.warp.perception.detector import OFFSETS_M, Peak
from iwr_core.learners.warp.perception.locating import Finder, Sighting, pose_from
from iwr_core.learners.warp.perception.perception import Perception
from iwr_core.policy.protocol import Images, Mark
from iwr_core.robot.observation import MAIN
from iwr_core.robot.rotations import from_euler

_RIVALS = 0.9  # A second peak with this share of the first's score matches as well.
_CLEAR = 0.75  # With this share of its usual score, an object is in plain view.
_EXPECTED = 0.2  # With this share, it is found where it is expected.
_CHANGED = 7.0  # The mean change of 8-bit colours about an object that calls for another look.
_MOVED_M = 0.015
_HAND_M, _HALF_HIDDEN = 0.06, 0.6


class Frame:
    """A live frame, lined up with the demos' view. DINOv2 runs on it only if that is needed."""

    def __init__(self, perception: Perception, images: Images, camera: str) -> None:
        self._describer = perception.describer
        image = pixels.decode(*stored_frames(images, [camera]))
        self.homography = view.alignment(perception.backgrounds[camera], image)
        self.image = image if self.homography is None else view.aligned(image, self.homography)

    @functools.cached_property
    def described(self) -> Tensor:
        return self._describer(self.image)

    def colours_about(self, finder: Finder, sighting: Sighting) -> np.ndarray:
        at = finder.pixel_of(sighting.peak.place + OFFSETS_M[abs(OFFSETS_M) < 0.03])
        x, y = at.round().clip(0, pixels.STORED_PX - 1).astype(int).T
        return self.image[y, x].astype(float)


class Watch:
    """It serves one rollout."""

    def __init__(self, perception: Perception) -> None:
        self._perception = perception
        self.sightings: list[dict[Finder, Sighting]] = [{} for _ in perception.objects]
        self.causes: dict[int, Cause] = {}  # Why the last look did not find an object.
        self._homographies: dict[str, np.ndarray] = {}
        self._colours: dict[Finder, np.ndarray] = {}  # About each sighting, at the last look.

    @property
    def scene(self) -> np.ndarray:
        """An object that has not been found is put where it usually was."""
        pairs = zip(self.sightings, self._perception.objects, strict=True)
        return np.reshape([pose_from(s.values(), np.array(o.points_m)) for s, o in pairs], (-1, 4))

    def is_known(self, number: int) -> bool:
        return len(self.sightings[number]) == len(self._perception.finders[number])

    def see(self, images: Images, state: np.ndarray) -> None:
        self._state = state
        self._frame = functools.cache(functools.partial(Frame, self._perception, images))

    def distrust(self, number: int) -> None:
        """Lets any new sighting replace the old."""
        for finder, old in self.sightings[number].items():
            self.sightings[number][finder] = old._replace(peak=old.peak._replace(score=0))

    def look(self, number: int) -> None:
        for finder in self._perception.finders[number]:
            frame, old = self._frame(finder.look.camera), self.sightings[number].get(finder)
            if frame.homography is None:
                self.causes[number] = "view"
                continue
            self._homographies[finder.look.camera] = frame.homography
            clear = _CLEAR * finder.look.usual_score
            if old and old.peak.score:
                change = abs(frame.colours_about(finder, old) - self._colours[finder]).mean()
                if change < (_CHANGED if old.peak.score >= clear else _CHANGED / 2):
                    continue
            new = finder.find(frame.image, frame.described)
            if new.peak.rival_score > max(_RIVALS * new.peak.score, clear):
                self.causes[number] = "ambiguous"
            elif new.peak.score < finder.look.least_score * self._in_view(finder, new):
                self.causes[number] = "missing"
            elif old is None or _is_better(finder, new.peak, old.peak):
                self.sightings[number][finder] = old = new
            if old:
                self._colours[finder] = frame.colours_about(finder, old)

    def finds_anew(self, number: int) -> bool:
        self.sightings[number].clear()
        self.look(number)
        return self.is_known(number)

    def marks(self, numbers: Sequence[int]) -> list[Mark]:
        marks = []
        for number in numbers:
            finder = self._perception.finders[number][0]
            if sighting := self.sightings[number].get(finder):
                seen = (finder.pixel_of(sighting.peak.place) + 0.5) / pixels.STORED_PX
                x, y = view.in_the_live_view(seen, self._homographies[MAIN]).round(3).tolist()
                marks.append(Mark(stage=number + 1, kind="object", x=x, y=y))
        return marks

    def _in_view(self, finder: Finder, sighting: Sighting) -> float:
        """The share of its score that an object keeps, which is less if it is behind the hand."""
        camera = finder.detector.camera
        hand = self._state[:3] + np.outer([0, 0.04, 0.08], from_euler(*self._state[3:6])[:, 2])
        ray = (sighting.point - camera.position) / math.dist(sighting.point, camera.position)
        aside_m = np.linalg.norm(np.cross(hand - camera.position, ray), axis=1).min()
        return _HALF_HIDDEN if aside_m < _HAND_M else 1

    def follow(self, number: int, expected: complex) -> bool:
        """Looks for an object that is being moved, near where it should be by now."""
        finder = self._perception.finders[number][0]
        frame = self._frame(finder.look.camera)
        if frame.homography is None:
            return False
        new = finder.find(frame.image, frame.described, expected - complex(*finder.look.shift_m))
        if is_found := new.peak.score >= _EXPECTED * finder.look.usual_score:
            self.sightings[number][finder] = new
            self._colours[finder] = frame.colours_about(finder, new)
        return is_found


def _is_better(finder: Finder, new: Peak, old: Peak) -> bool:
    """A peak elsewhere counts if the object has left its old place, and is new in that one."""
    if abs(new.place - old.place) < _MOVED_M or not old.score:
        return new.score > old.score
    here, there = (abs(finder.detector.grid - peak.place).argmin() for peak in (old, new))
    has_moved = new.scores[here] < 0.6 * new.score and old.scores[there] < 0.5 * new.score
    return bool(has_moved or new.score > 1.2 * old.score)
