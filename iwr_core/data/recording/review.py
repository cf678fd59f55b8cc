"""What an operator should know of a demo, and of adding to a folder of them."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

from iwr_core.common.errors import IwrError, require
from iwr_core.data import pixels
from iwr_core.data.recorder import kept_episodes
from iwr_core.data.tape import Tape, first_frame, read_about
from iwr_core.robot.rig import Rig

_MANY_IDLE = 0.25
_FEW_STEPS = 5
_RATE_TOLERANCE = 0.3
_MOVED_UNSEEN = "The arm was moved between two grips, as by going to its start pose. Discard it."


def review(path: Path) -> dict[str, Any]:
    """`steps` that training will see, and `warnings` in words."""
    try:
        tape = Tape(path)
        steps, limited = tape.sample(), tape.limited_steps()
        deliveries = _deliveries(tape)
    except IwrError as error:
        return {"steps": 0, "warnings": [f"It cannot be trained on: {error}."]}
    count, paused = max(0, len(steps.kept) - 1 - len(steps.breaks)), steps.idle + steps.unclutched
    warnings = [
        f"It has only {count} steps." if count < _FEW_STEPS else "",
        f"{paused} idle steps are left out." if paused > _MANY_IDLE * (count + paused) else "",
        f"The arm's limits clipped {limited} steps." if limited else "",
        f"{steps.stale} steps had no fresh frame or pose, and are left out." if steps.stale else "",
        _MOVED_UNSEEN if steps.moved_unseen else "",
        *deliveries,
    ]
    return {"steps": count, "warnings": [warning for warning in warnings if warning]}


def _deliveries(tape: Tape) -> list[str]:
    """Where a real camera did not give what the rig file says."""
    warnings = []
    for camera in [] if tape.about.get("simulated") else tape.about["rig"]["cameras"]:
        stream = tape.cameras.get(camera["name"])
        if stream and abs(stream.rate_hz / camera["rate_hz"] - 1) > _RATE_TOLERANCE:
            warnings.append(
                f"The camera {camera['name']} gave {stream.rate_hz:.0f} frames a second, where the "
                f"rig file says {camera['rate_hz']:g}."
            )
    return warnings


def check_same_picture(folder: Path, frame: bytes) -> None:
    """Refuses a main camera whose frames have another size than the last demo's, whatever the rig
    file says. Another size is another field of view."""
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
    """Refuses to mix demos whose steps or pictures would differ. Limits are free to change."""

    def settings(described: dict[str, Any]) -> dict[str, Any]:
        flat = {"name": described["name"], "step_hz": described["step_hz"]}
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
