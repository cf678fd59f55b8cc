"""Reads Bridge as RLDS, in three schemas: `bridge_dataset`, dlimp's variant, and OXE's `bridge`.

A record holds as many states as actions, so its last step has no reached motion and is left out.
That also drops the step which dlimp adds, whose all-zero action would close the gripper.
"""

import itertools
import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from iwr_core.common.errors import IwrError, logger, require
from iwr_core.common.files import digest, read_json, visible
from iwr_core.data import pixels
from iwr_core.data.episode import Episode, labelled
from iwr_core.data.formats import templates
from iwr_core.data.formats.bridge import tf_records
from iwr_core.data.formats.convention import SAMPLED_EPISODES, is_like_bridge
from iwr_core.data.formats.remote import Download, NotFound, Url
from iwr_core.data.source import (
    FileSource,
    Part,
    Skipped,
    Source,
    Unreachable,
    matches,
    or_skipped,
    stamp_of,
)
from iwr_core.robot.observation import MAIN

Record = dict[str, Sequence[Any]]

_BELOW_ROOT = re.compile(r"(?:^|/)((?:bridge_data_v[12]|rss|flap|icra|scripted_raw)/.*)")
_TEMPLATE = "{DATASET}-{SPLIT}.{FILEFORMAT}-{SHARD_X_OF_Y}"
_MAX_JSON_BYTES = 5_000_000


class BridgeRlds(FileSource):
    """Reads a folder with `features.json` and its shards, a folder above that, or one shard."""

    format = "bridge-rlds"
    parts_per_shard = 1

    @classmethod
    def claims(cls, path: Path, names: list[str]) -> bool:
        return "features.json" in names or any(".tfrecord" in name for name in (path.name, *names))

    def list_parts(self) -> list[Part]:
        parts = []
        for found in self.found:
            folder = found.parent if found.is_file() else found
            features = folder / "features.json"
            require(
                features.is_file(), f"{folder} has shards but no features.json. Download it too."
            )
            oxe = _is_oxe(read_json(features), features)
            shards = [found] if found.is_file() else visible(found, "*.tfrecord*")
            parts += [Part(self.name_of(shard), stamp_of(shard), oxe) for shard in shards]
            if shards and found.is_dir():
                _warn_of_missing(found, shards)
            if self.options.action_space != "widowx":
                for shard in shards[:1]:
                    _check_robot(_read(folder, shard.name, oxe, None), folder)
        require(parts, f"{self.path} has features.json but no .tfrecord shards. Download them too.")
        return parts

    def keeps_paths(self) -> bool:
        return not any(part.details for part in self.parts())

    def read(self, part: Part, match: str | None) -> Iterator[Episode | Skipped]:
        path = self.path_of(part.name)
        return _read(path.parent, path.name, part.details, match)


def _check_robot(results: Iterator[Episode | Skipped], place: Path | Url) -> None:
    """Other robots' data sets have Bridge's field names too, so the first episodes decide."""
    first = itertools.islice(results, SAMPLED_EPISODES)
    samples = [(e.states, e.commands) for e in first if isinstance(e, Episode)]
    require(
        not samples or is_like_bridge(samples),
        f"{place} has Bridge's fields, but its states are not a WidowX's poses by Bridge's "
        "conventions. Only Bridge is read as RLDS, so convert it to LeRobot. If it is a WidowX's "
        "all the same, import its folder with --action-space widowx.",
    )


def _warn_of_missing(folder: Path, shards: list[Path]) -> None:
    splits = {found.groups() for s in shards if (found := re.match(r"(.*)-\d+-of-(\d+)$", s.name))}
    if len(shards) < (total := sum(int(count) for _, count in splits)):
        logger.warning(f"{folder} has only {len(shards):,} of its {total:,} shards.")


@dataclass(frozen=True)
class RemoteRlds(Source):
    """Streams an RLDS release from a server. Every shard is read, and none is saved to disk."""

    url: Url
    name: str
    shards: tuple[tuple[str, int], ...]  # with the number of records in each
    stamp: str
    oxe: bool

    format = BridgeRlds.format
    parts_per_shard = 1

    @classmethod
    def at(cls, url: Url) -> "RemoteRlds":
        url = url.parent if re.search(r"\.json$|\.tfrecord", url.name) else url
        try:
            info, features = (
                json.loads((url / name).read(_MAX_JSON_BYTES))
                for name in ("dataset_info.json", "features.json")
            )
            name, shards = str(info["name"]), tuple(_shards(info))
        except NotFound as error:
            raise IwrError(
                f"{error} It must name a .zip file, or an RLDS folder such as bridge_dataset/1.0.0."
            ) from None
        except Unreachable:
            raise
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
            raise IwrError(
                f"{url} does not describe an RLDS release ({error}). Check the URL."
            ) from None
        source = cls(url, name, shards, digest(info), _is_oxe(features, url / "features.json"))
        if "bridge" not in name.lower():  # For Bridge itself, that is not worth a download.
            for part in source.parts()[:1]:
                _check_robot(source.read(part, None), url)
        return source

    @property
    def label(self) -> str:
        return self.name

    def parts(self) -> list[Part]:
        return [Part(shard, self.stamp, records) for shard, records in self.shards]

    def keeps_paths(self) -> bool:
        return not self.oxe

    def read(self, part: Part, match: str | None) -> Iterator[Episode | Skipped]:
        return _read(self.url, part.name, self.oxe, match, part.details)


def _shards(info: dict[str, Any]) -> Iterator[tuple[str, int]]:
    for split in info["splits"]:
        count = len(split["shardLengths"])
        for index, records in enumerate(split["shardLengths"]):
            values = {
                "DATASET": info["name"],
                "SPLIT": split["name"],
                "FILEFORMAT": info.get("fileFormat", "tfrecord"),
                "SHARD_INDEX": f"{index:05d}",
                "NUM_SHARDS": f"{count:05d}",
                "SHARD_X_OF_Y": f"{index:05d}-of-{count:05d}",
            }
            yield templates.fill(split.get("filepathTemplate", _TEMPLATE), values), int(records)


def _read(
    folder: Path | Url, shard: str, oxe: bool, match: str | None, expected: int = 0
) -> Iterator[Episode | Skipped]:
    number, at = 0, folder / shard
    try:
        size = at.stat().st_size if isinstance(at, Path) else None
        with at.open("rb") if isinstance(at, Path) else Download(at).buffered() as file:
            for payload in tf_records.records(file, size):
                place, number = f"{shard}#{number}", number + 1
                if payload is None:
                    yield Skipped(place, "it fails its checksum; download the shard again")
                    continue
                record = tf_records.features(payload)
                name = place if oxe else _name(record) or place
                if matches(match, _instruction(record) if oxe else name):
                    yield or_skipped(name, _episode, name, record, oxe)
        require(number >= expected, f"the file ends before its {expected} records")
    except Unreachable:
        raise
    except NotFound:
        yield Skipped(shard, "the server does not have this shard")
    except (IwrError, OSError) as error:
        yield Skipped(f"{shard}#{number} and after", f"{error}; download the shard again")


def _is_oxe(features: Any, path: Path | Url) -> bool:
    """Whether `features.json` has OXE's schema. Names and versions do not tell them apart."""
    try:
        steps = features["featuresDict"]["features"]["steps"]["sequence"]["feature"]
        step = steps["featuresDict"]["features"]
        observation = step["observation"]["featuresDict"]["features"]
        parts = step["action"].get("featuresDict", {}).get("features", {})
        if {"image", "state"} <= set(observation) and "open_gripper" in parts:
            return True
        if {"image_0", "state"} <= set(observation) and not parts:
            return False
    except (KeyError, TypeError, AttributeError):
        pass
    raise IwrError(f"{path} describes none of Bridge's RLDS schemas. Only Bridge is read as RLDS.")


def _text(record: Record, key: str) -> str:
    value = next(iter(record.get(key, ())), b"")
    return value.decode(errors="replace").strip() if isinstance(value, bytes) else str(value)


def _instruction(record: Record) -> str:
    return _text(record, "steps/language_instruction") or _text(
        record, "steps/observation/natural_language_instruction"
    )


def _name(record: Record) -> str:
    """An episode's name: its path in the raw release and, as many share a path, its id."""
    path = _text(record, "episode_metadata/file_path")
    below = _BELOW_ROOT.search(path)
    path = below[1] if below else path.lstrip("/")
    number = _text(record, "episode_metadata/episode_id")
    return f"{path}#{number}" if path and number else path


def _episode(name: str, record: Record, oxe: bool) -> Episode:
    def table(key: str, width: int) -> np.ndarray:
        return np.array(record[f"steps/{key}"], dtype=float).reshape(-1, width)

    try:
        states = table("observation/state", 7)
        if oxe:
            widths = {"world_vector": 3, "rotation_delta": 3, "open_gripper": 1}
            commands = np.hstack([table(f"action/{key}", n) for key, n in widths.items()])
        else:
            commands = table("action", 7)
    except (KeyError, ValueError) as error:
        raise IwrError(f"it lacks a state and an action of 7 numbers a step ({error})") from None
    others = {f"camera{k}": f"image_{k}" for k in (1, 2, 3)}
    keys = {MAIN: "image"} if oxe else {MAIN: "image_0"} | others
    cameras = {}
    for camera, key in keys.items():
        frames = record.get(f"steps/observation/{key}", ())
        # `has_image_*` is always false, through a bug in the builder. A missing camera is black.
        whole = len(frames) == len(states) > 0 and isinstance(frames[0], bytes)
        if whole and frames[0] and not pixels.is_black(frames[0]):
            cameras[camera] = frames.__getitem__
    return labelled(name, _instruction(record), states, commands[:-1], cameras)
