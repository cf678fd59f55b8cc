"""Reads controller samples from the log of oculus_reader's app, which Bridge labs use."""

import re
from typing import Literal

import numpy as np

from iwr_core.robot.teleop.controller import Sample
from iwr_core.robot.teleop.pace import Lateness

TAG = "wE9ryARX"
PACKAGE = "com.rail.oculus.teleop"
_BACKLOG_S = 0.2  # The first lines may be old ones, and no delay has been measured yet.

_WORDS = {
    "right": {"RG": "grip", "A": "primary", "B": "secondary", "RJ": "stick"},
    "left": {"LG": "grip", "X": "primary", "Y": "secondary", "LJ": "stick"},
}


class Log:
    """One run of `logcat -v epoch`, whose lines start with the headset's time."""

    def __init__(self, hand: Literal["left", "right"]) -> None:
        self.late_for_s = 0.0  # How long every line has been late, as after its clock was set back.
        self._hand, self._lateness = hand, Lateness()
        self._first_s: float | None = None
        self._timely_s = 0.0
        self._pressed: frozenset[str] = frozenset()

    def sample(self, line: str, now_s: float) -> Sample | None:
        """The line's sample. A late line moves nothing, and can press no button except stop."""
        sample, sent = parse_line(line, self._hand), re.match(r"\s*(\d+\.\d+) ", line)
        if sample is None:
            return None
        if self._first_s is None:
            self._first_s = self._timely_s = now_s
        late = sent is None or self._lateness.is_late(float(sent[1]), now_s)
        self._timely_s = self._timely_s if late else now_s
        self.late_for_s = now_s - self._timely_s
        if late or now_s - self._first_s < _BACKLOG_S:
            # A held button stays held, or the next line would press it a second time.
            return Sample(pressed=self._pressed | (sample.pressed & {"grip", "stick"}))
        self._pressed = sample.pressed
        return sample


def parse_line(line: str, hand: Literal["left", "right"]) -> Sample | None:
    """None for another app's line. A garbled line gives a sample that is not tracked."""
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
    # One fork of the app writes a pose if either hand is tracked, so check this hand's letter.
    if hand[0].upper() not in words or not np.abs(spread - 1).max() < 0.01:
        return Sample(pressed=frozenset(pressed))
    return Sample(matrix[:3, 3], left @ right, trigger, frozenset(pressed))  # The nearest rotation.
