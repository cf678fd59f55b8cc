"""The log lines of oculus_reader's app, which Bridge labs have on their headsets."""

from typing import Literal

import numpy as np

from iwr_core.robot.controller import Sample

TAG = "wE9ryARX"
PACKAGE = "com.rail.oculus.teleop"

_WORDS = {
    "right": {"RG": "grip", "A": "primary", "B": "secondary", "RJ": "stick"},
    "left": {"LG": "grip", "X": "primary", "Y": "secondary", "LJ": "stick"},
}


def parse_line(line: str, hand: Literal["left", "right"]) -> Sample | None:
    """None for a line that is not the app's. One that it garbled is a hand that is not tracked."""
    _, tagged, payload = line.partition(f"{TAG}: ")
    if not tagged:
        return None
    poses, _, buttons = payload.strip().partition("&")
    words = {name: values for name, *values in (w.split() for w in buttons.split(",") if w.strip())}
    pressed = {button for word, button in _WORDS[hand].items() if word in words}
    matrices = dict(pose.partition(":")[::2] for pose in poses.split("|"))
    try:
        trigger = float(words[f"{hand}Trig"][0])
        if float(words[f"{hand}JS"][1]) > 0.8:
            pressed.add("stick_forward")
        matrix = np.array(matrices[hand[0]].split(), dtype=float).reshape(4, 4)
        left, spread, right = np.linalg.svd(matrix[:3, :3])
    except (KeyError, IndexError, ValueError, np.linalg.LinAlgError):
        return Sample(pressed=frozenset(pressed))
    # One fork writes a pose whenever the other hand is tracked, so the hand's letter must be there.
    if hand[0].upper() not in words or not np.abs(spread - 1).max() < 0.01:
        return Sample(pressed=frozenset(pressed))
    return Sample(matrix[:3, 3], left @ right, trigger, frozenset(pressed))  # It prints few digits.
