"""Reads the checkpoints of versions 1 to 3, in which no learner had a section of its own."""

import contextlib
from typing import Any


def checkpoint_at_version_4(content: dict[str, Any]) -> dict[str, Any]:
    with contextlib.suppress(LookupError, TypeError):  # Version 4 has no `scaling` at the top.
        states, actions = (content["scaling"][side]["centre"] for side in ("state", "action"))
        own = {key: content.pop(key, None) for key in ("scaling", "tasks", "keypoints")}
        keypoints = own["keypoints"]
        content |= {
            "sizes": [len(keypoints["stages"][0]["state"] if keypoints else states), len(actions)],
            "learner": "keypoints" if keypoints else "images",
            "learner_version": 1,
            "learned": {key: value for key, value in own.items() if value is not None},
        }
    return content
