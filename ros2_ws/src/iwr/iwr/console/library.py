"""The files behind the page: the task's demos, and pictures to lay over the live view."""

import functools
import re
from pathlib import Path
from typing import Any

import numpy as np

from iwr_core.common.errors import IwrError, require
from iwr_core.common.files import digest, sync, visible
from iwr_core.common.workspace import Workspace, check_name
from iwr_core.data import pixels
from iwr_core.data.recorder import discard_flag, kept_episodes
from iwr_core.data.review import review
from iwr_core.data.source import stamp_of
from iwr_core.data.store import Store
from iwr_core.data.tape import Tape, first_frame
from iwr_core.evaluation.folder import Folder
from iwr_core.pipeline.stores import prior_paths
from iwr_core.reports.overlays import SceneFinder
from iwr_core.reports.video import write_video
from iwr_core.robot.observation import MAIN

OVERLAYS = 5


@functools.lru_cache(maxsize=1000)
def _review(path: Path, stamp: str) -> dict[str, Any]:
    return review(path)


class Library:
    def __init__(self, workspace: Workspace, task: str, prior: str | None) -> None:
        self._workspace, self._folder, self._prior = workspace, workspace.demos(task), prior

    def _path(self, name: str) -> Path:
        path = self._folder / f"{name}.mcap"
        require(re.fullmatch(r"\w[\w .-]*", name) and path.is_file(), f"There is no demo {name!r}.")
        return path

    def demos(self) -> list[dict[str, Any]]:
        rows = []
        for path in reversed(visible(self._folder, "*.mcap")):
            flag = discard_flag(path)
            discarded = (flag.read_text().strip() or "discarded") if flag.exists() else None
            rows.append({"name": path.stem, "discarded": discarded} | _review(path, stamp_of(path)))
        return rows

    def set_discarded(self, name: str, discarded: bool) -> None:
        flag = discard_flag(self._path(name))
        if discarded:
            flag.write_text("discarded by the operator\n")
        else:
            flag.unlink(missing_ok=True)
        sync(self._folder)

    def video(self, name: str) -> Path:
        path = self._path(name)
        video = self._workspace.cache / "videos" / f"{digest([str(path), stamp_of(path)])}.mp4"
        if not video.is_file():
            tape = Tape(path)
            frames = tape.cameras[MAIN]
            rate_hz = (len(frames.messages) - 1) / max(float(np.ptp(frames.times_s)), 0.01)
            jpegs = [bytes(message.data) for message in frames.messages]
            write_video(video, jpegs, max(rate_hz, 1), f"Demo {name}: {tape.instruction}")
        return video

    def evaluation(self, name: str) -> Folder:
        return Folder(self._workspace.evaluations / check_name("evaluation", name))

    @functools.cached_property
    def _scenes(self) -> SceneFinder:
        named = [Path(self._prior)] if self._prior else []
        return SceneFinder(Store(prior_paths(named, self._workspace)[0]))

    def overlays(self, live_jpeg: bytes | None) -> dict[str, Any]:
        """The first demo's start, to put the camera back by, and the prior's nearest scenes."""
        choices, problem = [], ""
        if kept_episodes(self._folder):
            choices.append({"id": "demo", "label": "First demo"})
        try:
            require(live_jpeg, "The camera sends nothing yet.")
            nearest = self._scenes.nearest(live_jpeg or b"", OVERLAYS)
            choices += [{"id": str(n), "label": f"Prior {i}"} for i, n in enumerate(nearest, 1)]
        except (IwrError, OSError) as error:
            problem = str(error)
        return {"choices": choices, "problem": problem}

    def overlay(self, identity: str) -> bytes:
        if identity == "demo" and (demos := kept_episodes(self._folder)):
            return first_frame(demos[0])
        try:
            return self._scenes.frame(int(identity))
        except (ValueError, IndexError):
            raise IwrError(f"There is no overlay {identity!r}.") from None


def policy_view(jpeg: bytes, image_px: int, crop: float) -> bytes:
    """The frame after the pixel chain and the crop that inference takes."""
    image = pixels.to_model(pixels.to_stored(jpeg), image_px)
    margin = round(image_px * (1 - crop) / 2)
    return pixels.encode(image[margin : image_px - margin, margin : image_px - margin])
