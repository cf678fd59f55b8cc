"""Bridge as its recorder wrote it: a folder for each episode, of pickles and JPEG files."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from iwr_core.common.errors import IwrError, require
from iwr_core.common.files import read_json, read_text, visible
from iwr_core.data.episode import Episode, FrameReader, labelled
from iwr_core.data.formats import numpy_pickle
from iwr_core.data.source import FileSource, Part, Skipped, matches, or_skipped, stamp_of
from iwr_core.robot.observation import MAIN

_FILES = ("obs_dict.pkl", "policy_out.pkl", "images0")
_FIXED_TOPICS = ("/D435/color/image_raw", "/cam0/image_raw", "/camera0/color/image_raw")
_WRIST_TOPIC = "/wrist/image_raw"
_CAMERA_LAG_ENDED = "2021-07-23"  # Before this day, frames came one step late.
_DATED = re.compile(r"\d{4}-\d\d-\d\d_\d\d-\d\d-\d\d")
_UNTELLING = re.compile(rf"raw|traj(_group)?\d+|{_DATED.pattern}")


class BridgeRaw(FileSource):
    """A release's tree, any folder in it, or one episode."""

    format = "bridge-raw"

    @classmethod
    def claims(cls, path: Path, names: list[str]) -> bool:
        # An episode that lacks files is claimed too, so that it is named as skipped.
        return any(name in names for name in _FILES) or (
            bool(re.fullmatch(r"traj\d+", path.name)) and path.is_dir()
        )

    def parts(self) -> list[Part]:
        return [
            Part(self.name_of(folder), stamp_of(*(folder / name for name in (*_FILES, "lang.txt"))))
            for folder in self.found()
        ]

    def keeps_paths(self) -> bool:
        return any(_tells_the_task(self.name_of(folder)) for folder in self.found())

    def read(self, part: Part, match: str | None) -> Iterator[Episode | Skipped]:
        folder = self.path_of(part.name)
        by_path = _tells_the_task(part.name)
        if by_path and not matches(match, part.name):
            return
        result = or_skipped(part.name, lambda: _read_episode(folder, part.name))
        if by_path or isinstance(result, Skipped) or matches(match, result.instruction):
            yield result


def _tells_the_task(name: str) -> bool:
    """Whether the path below the root has a scene's or a task's folder in it."""
    return not all(_UNTELLING.fullmatch(folder) for folder in Path(name).parts[:-1])


def _read_episode(folder: Path, name: str) -> Episode:
    require("lmdb" not in name, "it is an lmdb copy, which Bridge's converters leave out too")
    observed, outputs = (numpy_pickle.load(folder / file) for file in _FILES[:2])
    try:
        states = np.asarray(observed["full_state"], dtype=float)
        commands = np.array([o["actions"] if isinstance(o, dict) else o for o in outputs], float)
        frame_count = len(states)
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise IwrError(f"its pickles lack full_state or actions as numbers ({error})") from None
    dated = next((p for p in folder.resolve().parents[:3] if _DATED.fullmatch(p.name)), None)
    lag = int(dated is not None and dated.name < _CAMERA_LAG_ENDED)
    cameras = {}
    for camera, images in _camera_folders(folder, dated).items():
        count = len(visible(images, "im_*.jpg"))
        if count == frame_count:
            cameras[camera] = _frame_reader(images, lag)
        else:
            require(camera != MAIN, f"{images.name} has {count} frames for {frame_count} states")
    return labelled(
        name, _instruction(folder), states[lag:], commands[: len(commands) - lag], cameras
    )


def _frame_reader(images: Path, first: int) -> FrameReader:
    return lambda step: (images / f"im_{step + first}.jpg").read_bytes()


def _camera_folders(folder: Path, dated: Path | None) -> dict[str, Path]:
    """`images<K>` is entry K of the recorder's topics, and need not be the fixed camera."""
    names = {0: MAIN, 3: "wrist"}  # What the converters assume when the topics are not known.
    if topics := _camera_topics(dated):
        names = {k: "wrist" for k, topic in enumerate(topics) if topic == _WRIST_TOPIC}
        fixed = [k for k, topic in enumerate(topics) if topic in _FIXED_TOPICS]
        others = [k for k in range(len(topics)) if k not in names]
        names |= dict.fromkeys((fixed or others)[:1], MAIN)
    folders = {int(path.name[6:]): path for path in folder.glob("images[0-9]")}
    return {names.get(k, f"camera{k}"): path for k, path in sorted(folders.items())}


def _camera_topics(dated: Path | None) -> list[str]:
    if dated is None or not (dated / "config.json").is_file():
        return []
    try:
        entries = read_json(dated / "config.json")["agent"]["env"][1]["camera_topics"]
        return [entry["name"] if isinstance(entry, dict) else entry for entry in entries]
    except (KeyError, IndexError, TypeError):
        return []


def _instruction(folder: Path) -> str:
    """The first line that is a label. Some files also hold the labellers' confidence."""
    path = folder / "lang.txt"
    lines = read_text(path, max_bytes=100_000).splitlines() if path.is_file() else []
    return next((line.strip() for line in lines if line.strip() and "confidence" not in line), "")
