"""What a command reports while it runs, as values that another process can follow.

If IWR_EVENTS names a file, each event is appended to it as a line of JSON. It is a file and not
a pipe because a training job can outlive the node that started it.
"""

import contextlib
import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

EVENTS_FILE = "IWR_EVENTS"


@dataclass(frozen=True)
class Message:
    code: Literal["note", "warning", "estimate", "finished", "error", "interrupted", "crash"]
    text: str


@dataclass(frozen=True)
class Progress:
    title: str
    fraction: float
    left_s: float
    note: str


@dataclass(frozen=True)
class Output:
    kind: str  # index, base, selection, sheet, report or run. A learner's report has its name.
    path: str


Event = Message | Progress | Output
_TYPES = {cls.__name__: cls for cls in (Message, Progress, Output)}


def record_event(event: Event) -> None:
    if path := os.getenv(EVENTS_FILE):
        # The event may itself be the report of a full disk, which must not become a traceback.
        with contextlib.suppress(OSError), Path(path).open("a") as file:
            file.write(json.dumps([type(event).__name__, vars(event)]) + "\n")


def read_events(path: Path, skip: int = 0) -> list[Event]:
    """The events after the first `skip`. A line that is still being written is left for later."""
    lines = path.read_bytes().split(b"\n")[skip:-1]
    return [_TYPES[name](**values) for name, values in map(json.loads, lines)]
