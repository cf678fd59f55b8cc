"""The messages of openpi's protocol: msgpack, with NumPy's numbers as tagged maps."""

from collections.abc import Sequence
from typing import Any

import msgpack
import numpy as np

from iwr_core.common.errors import IwrError, require
from iwr_core.robot.observation import MAIN

MAX_BYTES = 64 * 2**20
ERROR = b"\xc1"  # msgpack never uses this byte. On a pipe, it begins the text of an error.
STATE, INSTRUCTION, RESET, ACTIONS = "observation/state", "prompt", "reset", "actions"
GAVE_UP = "iwr_gave_up"  # In a reply, why the policy will hold still from here on.
_MOST_LEVELS, _MOST_STEPS = 20, 1000


def key_of(camera: str) -> str:
    return "observation/image" if camera == MAIN else f"observation/{camera}_image"


def _tagged(value: Any) -> dict[bytes, Any]:
    array = np.asarray(value)
    about = {b"data": array.tobytes(), b"dtype": array.dtype.str, b"shape": array.shape}
    return {b"__ndarray__": True} | about


def _untagged(content: dict[Any, Any]) -> Any:
    if b"__npgeneric__" in content:
        return content[b"data"]
    if b"__ndarray__" in content:
        return np.frombuffer(content[b"data"], content[b"dtype"]).reshape(content[b"shape"])
    return content


def pack(message: dict[str, Any]) -> bytes:
    return bytes(msgpack.packb(message, default=_tagged))


def unpack(data: bytes) -> dict[str, Any]:
    try:
        message = msgpack.unpackb(data, object_hook=_untagged, strict_map_key=False)
    except (ValueError, TypeError, KeyError, SyntaxError, msgpack.UnpackException):
        raise IwrError("a message is not in openpi's form of msgpack") from None
    require(isinstance(message, dict), "a message is not a map")
    level: list[Any] = [message]
    for _ in range(_MOST_LEVELS):
        inner = (each.values() if isinstance(each, dict) else each for each in level)
        level = [item for items in inner for item in items if isinstance(item, dict | list)]
    require(not level, f"a message nests deeper than {_MOST_LEVELS} levels")
    return dict(message)


def wants_reset(request: dict[str, Any]) -> bool:
    return bool(np.any(request.get(RESET, False)))


def observations_in(
    request: dict[str, Any], cameras: Sequence[str]
) -> tuple[list[dict[str, Any]], np.ndarray]:
    """Returns each step's frames and state, from a request with one observation or a history."""
    missing = [key for key in (STATE, *map(key_of, cameras)) if key not in request]
    require(not missing, f"The request has no {' and no '.join(missing)}. Add that.")
    states = np.array(request[STATE], float)
    require(
        states.ndim == 1 or (states.ndim == 2 and len(states) <= _MOST_STEPS),
        f"The state has the shape {states.shape}. Give one, or a history of up to {_MOST_STEPS}.",
    )
    frames: list[dict[str, Any]] = [{} for _ in np.atleast_2d(states)]
    for name in cameras:
        images = request[key_of(name)] if states.ndim == 2 else [request[key_of(name)]]
        require(len(images) == len(frames), f"Give one {key_of(name)} for each state.")
        for seen, image in zip(frames, images, strict=True):
            seen[name] = image
    return frames, np.atleast_2d(states)
