"""Checks a demo for problems, and checks that a new demo will match those in its folder."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

from iwr_core.common.errors import IwrError, require
from iwr_core.data import pixels
from iwr_core.data.recording.bag import Bag, first_frame, read_about
from iwr_core.data.recording.recorder import kept_episodes
from iwr_core.robot.rig import Rig

_MANY_IDLE = 0.25
_FEW_STEPS = 5
_RATE_TOLERANCE = 0.3
_MOVED_UNSEEN = "The arm was moved between two grips, as by going to its start pose. Discard it."


def review(path: Path) -> dict[str, Any]:
    """Returns a demo's number of training `steps`, and `warnings` for the operator."""
    try:
        bag = Bag(path)
        steps, limited = bag.sample(), bag.limited_steps()
        slow_cameras = _frame_rate_warnings(bag)
    except IwrError as error:
        return {"steps": 0, "warnings": [f"It cannot be trained on: {error}."]}
    count, paused = max(0, len(steps.kept) - 1 - len(steps.breaks)), steps.idle + steps.unclutched
    warnings = [
        f"It has only {count} steps." if count < _FEW_STEPS else "",
        f"{paused} idle steps are left out." if paused > _MANY_IDLE * (count + paused) else "",
        f"The arm's limits clipped {limited} steps." if limited else "",
        f"{steps.stale} steps had no fresh frame or pose, and are left out." if steps.stale else "",
        _MOVED_UNSEEN if steps.moved_unseen else "",
        *slow_cameras,
    ]
    return {"steps": count, "warnings": [warning for warning in warnings if warning]}


def _frame_rate_warnings(bag: Bag) -> list[str]:
    """Warns of each real camera whose frame rate was far from the rig file's."""
    warnings = []
    for camera in [] if bag.about.get("simulated") else bag.about["rig"]["cameras"]:
        stream = bag.cameras.get(camera["name"])
        if stream and abs(stream.rate_hz / camera["rate_hz"] - 1) > _RATE_TOLERANCE:
            warnings.append(
                f"The camera {camera['name']} gave {stream.rate_hz:.0f} frames a second, where the "
                f"rig file says {camera['rate_hz']:g}."
            )
    return warnings


def check_same_frame_size(folder: Path, frame: bytes) -> None:
    """Refuses a frame of another size than the last demo's, as its field of view would differ."""
    for path in reversed(kept_episodes(folder)):
        try:
            then, now = (pixels.decode(jpeg).shape[1::-1] for jpeg in (first_frame(path), frame))
        except IwrError:
            continue  # A damaged file must not block recording.
        require(
            then == now,
            f"The camera gives {now[0]} x {now[1]} pixels, and the demos in {folder} have "
            f"{then[0]} x {then[1]}. Put its size back, or record under another task's name.",
        )
        return


def check_same_rig(folder: Path, rig: Rig) -> None:
    """Refuses a rig whose steps or images would differ from the last demo's. Limits may differ."""

    def settings(described: dict[str, Any]) -> dict[str, Any]:
        flat = {"name": described["name"], "step_hz": described["step_hz"]}
        flat["arm"] = described.get("arm", "wx250s")  # Older recordings name no arm.
        flat["cameras"] = [camera["name"] for camera in described["cameras"]]
        for camera in described["cameras"]:
            keys = "topic", "width_px", "height_px", "rate_hz", "focus", "exposure", "white_balance"
            flat |= {f"{camera['name']}.{key}": camera.get(key) for key in keys}
        return flat

    now = settings(asdict(rig))
    for path in reversed(kept_episodes(folder)):
        try:
            then = settings(read_about(path)["rig"])
        except (IwrError, KeyError, TypeError):
            continue  # A damaged file must not block recording.
        changes = [
            f"{key} was {json.dumps(value)} and is {json.dumps(now[key])}"
            for key, value in then.items()
            if now.get(key, value) != value
        ]
        require(
            not changes,
            f"The demos in {folder} come from another rig: {'; '.join(changes[:4])}. "
            "Restore the rig file, or record under another task's name.",
        )
        return
