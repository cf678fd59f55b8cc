"""The files that the console shows: demos, corrections, and overlays for the live view."""

import contextlib
import functools
from pathlib import Path
from typing import Any

import numpy as np

from iwr_core.common.errors import IwrError, explain, require
from iwr_core.common.files import digest, visible
from iwr_core.common.workspace import Workspace, check_name
from iwr_core.data import pixels
from iwr_core.data.recording.bag import Bag, first_frame
from iwr_core.data.recording.recorder import discard_flag, kept_episodes, set_discarded
from iwr_core.data.recording.review import review
from iwr_core.data.source import stamp_of
from iwr_core.data.store.store import Store
from iwr_core.evaluation.diagnosis.proposals import pending_proposals, skip
from iwr_core.evaluation.folder import Folder
from iwr_core.evaluation.report.video import write_video
from iwr_core.learners.learner import failure_of
from iwr_core.pipeline.runs.stores import prior_paths, priors_of
from iwr_core.retrieval.report.overlays import SceneFinder
from iwr_core.robot.grip import Grip
from iwr_core.robot.observation import MAIN

OVERLAYS = 5


@functools.lru_cache(maxsize=1000)
def _review(path: Path, stamp: str) -> dict[str, Any]:
    return review(path)


class Library:
    """A task's recorded episodes and overlays. An episode's `kind` is "demos" or "corrections"."""

    def __init__(self, workspace: Workspace, task: str, prior: str | None, grip: Grip) -> None:
        self._workspace, self._task, self._prior, self._grip = workspace, task, prior, grip
        self._folders = {"corrections": workspace.corrections(task), "demos": workspace.demos(task)}
        self._skips = 0

    def _path(self, kind: str, name: str) -> Path:
        paths = {path.stem: path for path in visible(self._folders[kind], "*.mcap")}
        require(name in paths, f"{title_of(kind, name)} is not there any more.")
        return paths[name]

    def stamp(self) -> str:
        """A hash that changes whenever the result of `demos` or of `proposals` would."""
        paths = [path for folder in self._folders.values() for path in visible(folder, "*.mcap")]
        stamps = [[str(path), stamp_of(path, discard_flag(path))] for path in paths]
        return digest([stamps, self._skips])

    def demos(self) -> list[dict[str, Any]]:
        rows = []
        for kind, folder in self._folders.items():
            for path in reversed(visible(folder, "*.mcap")):
                flag = discard_flag(path)
                discarded = (flag.read_text().strip() or "discarded") if flag.exists() else None
                row = {"kind": kind, "name": path.stem, "discarded": discarded}
                found = _review(path, stamp_of(path))
                if kind == "demos" and not discarded and (failure := failure_of(path, self._grip)):
                    found = found | {"warnings": [f"{failure.capitalize()}.", *found["warnings"]]}
                rows.append(row | found)
        return rows

    def set_discarded(self, kind: str, name: str, discarded: bool) -> None:
        set_discarded(self._path(kind, name), "discarded by the operator" if discarded else None)

    def video(self, kind: str, name: str) -> Path:
        path, title = self._path(kind, name), title_of(kind, name)
        video = self._workspace.cache / "videos" / f"{digest([str(path), stamp_of(path)])}.mp4"
        if not video.is_file():
            try:
                bag = Bag(path)
            except IwrError as error:
                raise IwrError(f"{title} cannot be played: {error}.") from None
            frames = bag.cameras[MAIN]
            rate_hz = (len(frames.messages) - 1) / max(float(np.ptp(frames.times_s)), 0.01)
            jpegs = [bytes(message.data) for message in frames.messages]
            write_video(video, jpegs, max(rate_hz, 1), f"{title}: {bag.instruction}")
        return video

    def evaluation(self, name: str) -> Folder:
        return Folder(self._workspace.evaluations / check_name("evaluation", name))

    @functools.cached_property
    def _scenes(self) -> SceneFinder:
        named = [Path(self._prior)] if self._prior else []
        require(
            named or priors_of(self._workspace),
            "There is no prior to find scenes in. In a terminal, `iwr import` makes one.",
        )
        return SceneFinder(Store(prior_paths(named, self._workspace)[0]))

    def _first_demo(self) -> bytes | None:
        """The first frame of the earliest demo that has one. A damaged file may have none."""
        for path in kept_episodes(self._folders["demos"]):
            with contextlib.suppress(IwrError):
                return first_frame(path)
        return None

    def overlays(self, live_jpeg: bytes | None) -> dict[str, Any]:
        """Lists the overlays for aiming the camera: the first demo, and similar prior scenes."""
        choices, problem = [], ""
        if self._first_demo():
            choices.append({"id": "demo", "label": "First demo"})
        try:
            require(live_jpeg, "The camera sends nothing yet.")
            nearest = self._scenes.nearest(live_jpeg or b"", OVERLAYS)
            choices += [{"id": str(n), "label": f"Prior {i}"} for i, n in enumerate(nearest, 1)]
        except (IwrError, OSError) as error:
            problem = explain(error)
        return {"choices": choices, "problem": problem}

    def proposals(self) -> dict[str, Path]:
        """The start pictures of the demos to record next, by their overlays' ids."""
        return {
            f"next-{digest([folder.name, start.label])}": folder.first_frame(start.label)
            for folder, start in pending_proposals(self._workspace, self._task)
        }

    def skip_proposal(self) -> str:
        pending = pending_proposals(self._workspace, self._task)
        require(pending, "No demo is proposed.")
        skip(*pending[0])
        self._skips += 1
        return "That start is skipped."

    def overlay(self, identity: str) -> bytes:
        if identity.startswith("next-") and (picture := self.proposals().get(identity)):
            return picture.read_bytes()
        if identity == "demo" and (frame := self._first_demo()):
            return frame
        try:
            return self._scenes.frame(int(identity))
        except (ValueError, IndexError):
            raise IwrError(f"There is no overlay {identity!r}.") from None


def title_of(kind: str, name: str) -> str:
    return f"{kind.removesuffix('s').capitalize()} {name}"


def policy_view(jpeg: bytes, image_px: int, crop: float) -> bytes:
    """The frame as the policy sees it, after preprocessing and the centre crop."""
    image = pixels.to_model(pixels.to_stored(jpeg), image_px)
    margin = round(image_px * (1 - crop) / 2)
    return pixels.encode(image[margin : image_px - margin, margin : image_px - margin])
