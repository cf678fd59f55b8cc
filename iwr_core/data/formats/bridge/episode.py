"""Reads one episode as Bridge's recorder wrote it, from a folder or from a zip archive."""

import json
import re
from abc import ABC, abstractmethod
from pathlib import PurePath

import numpy as np

from iwr_core.common.errors import IwrError, require
from iwr_core.common.files import decode_text
from iwr_core.data.episode import Episode, FrameReader, labelled
from iwr_core.data.formats.bridge import numpy_pickle
from iwr_core.data.source import Part, SingleEpisodes
from iwr_core.robot.observation import MAIN

FILES = ("obs_dict.pkl", "policy_out.pkl", "images0")
INSTRUCTION = "lang.txt"
CONFIG = "config.json"
TRAJ = re.compile(r"traj\d+")
DATED = re.compile(r"\d{4}-\d\d-\d\d_\d\d-\d\d-\d\d")
IMAGES = re.compile(r"images\d")
FRAME = re.compile(r"im_\d+\.jpg")
MAX_TEXT_BYTES = 1_000_000

_FIXED_TOPICS = ("/D435/color/image_raw", "/cam0/image_raw", "/camera0/color/image_raw")
_WRIST_TOPIC = "/wrist/image_raw"
_CAMERA_LAG_ENDED = "2021-07-23"  # Before this day, frames came one step late.
_GENERIC_FOLDER = re.compile(rf"raw|traj(_group)?\d+|{DATED.pattern}")


class Files(ABC):
    """An episode's files, by their paths in its folder."""

    dated: PurePath | None  # The folder of the recording session.

    @abstractmethod
    def has(self, name: str) -> bool: ...

    @abstractmethod
    def read(self, name: str, max_bytes: int) -> bytes: ...

    @abstractmethod
    def frame_counts(self) -> dict[str, int]:
        """The number of frames in each `images<K>` folder."""

    @abstractmethod
    def config(self) -> bytes | None:
        """The config.json of the recording session, if there is one."""


class RawEpisodes(SingleEpisodes):
    """A source of Bridge raw episodes, each named by its path."""

    def has_path(self, part: Part) -> bool:
        """Whether the path below the root has a scene's or a task's folder in it."""
        return not all(_GENERIC_FOLDER.fullmatch(folder) for folder in part.name.split("/")[:-1])


def dated_above(folder: PurePath) -> PurePath | None:
    return next((path for path in folder.parents[:3] if DATED.fullmatch(path.name)), None)


def read_episode(name: str, files: Files) -> Episode:
    require("lmdb" not in name, "it is an lmdb copy, which Bridge's converters leave out too")
    observed, outputs = (
        numpy_pickle.loads(files.read(file, numpy_pickle.MAX_BYTES), file) for file in FILES[:2]
    )
    try:
        states = np.asarray(observed["full_state"], dtype=float)
        commands = np.array([o["actions"] if isinstance(o, dict) else o for o in outputs], float)
        frame_count = len(states)
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise IwrError(f"its pickles lack full_state or actions as numbers ({error})") from None
    lag = int(files.dated is not None and files.dated.name < _CAMERA_LAG_ENDED)
    names, cameras = _camera_names(files.config()), {}
    for folder, count in sorted(files.frame_counts().items()):
        camera = names.get(int(folder[-1]), f"camera{folder[-1]}")
        if count == frame_count:
            cameras[camera] = _frame_reader(files, folder, lag)
        else:
            require(camera != MAIN, f"{folder} has {count} frames for {frame_count} states")
    return labelled(
        name, _instruction(files), states[lag:], commands[: len(commands) - lag], cameras
    )


def _frame_reader(files: Files, folder: str, first: int) -> FrameReader:
    return lambda step: files.read(f"{folder}/im_{step + first}.jpg", numpy_pickle.MAX_BYTES)


def _camera_names(config: bytes | None) -> dict[int, str]:
    """Names each `images<K>` by topic K of the config. The first need not be the main camera."""
    try:
        entries = json.loads(config or "{}")["agent"]["env"][1]["camera_topics"]
        topics = [entry["name"] if isinstance(entry, dict) else entry for entry in entries]
    except (KeyError, IndexError, TypeError):
        topics = []
    except (ValueError, RecursionError) as error:
        raise IwrError(f"the {CONFIG} that names its cameras is damaged ({error})") from None
    if not topics:
        return {0: MAIN, 3: "wrist"}  # Bridge's own converters assume this.
    names = {k: "wrist" for k, topic in enumerate(topics) if topic == _WRIST_TOPIC}
    fixed = [k for k, topic in enumerate(topics) if topic in _FIXED_TOPICS]
    others = [k for k in range(len(topics)) if k not in names]
    return names | dict.fromkeys((fixed or others)[:1], MAIN)


def _instruction(files: Files) -> str:
    """The first instruction in lang.txt. Lines with the labellers' confidence are skipped."""
    data = files.read(INSTRUCTION, MAX_TEXT_BYTES) if files.has(INSTRUCTION) else b""
    text = decode_text(data, INSTRUCTION).replace("\0", "")
    lines = (" ".join(line.split()) for line in text.splitlines())
    return next((line for line in lines if line and "confidence" not in line), "")
