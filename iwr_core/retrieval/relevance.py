"""The user's labels of the prior's tasks: relevant, mixed or harmful. Only reports use them."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from iwr_core.common import config
from iwr_core.common.errors import logger, require
from iwr_core.data.store.shard import Entry

KINDS = RELEVANT, MIXED, HARMFUL = "relevant", "mixed", "harmful"


@dataclass(frozen=True, kw_only=True)
class Label:
    task: str  # Text to find in an episode's instruction or name.
    useful: tuple[float, float] | None = None  # A mixed task's useful part, in fractions of it.

    def __post_init__(self) -> None:
        require(self.task, "task is empty. Give some words of the task's instruction.")
        require(
            not self.useful or 0 <= self.useful[0] < self.useful[1] <= 1,
            f"useful is {self.useful}. Give a start and a later end: [0, 0.5] is the first half.",
        )


@dataclass(frozen=True, kw_only=True)
class Relevance:
    """As in the paper, an unlabelled task is harmful. If several labels match, the longest wins."""

    relevant: tuple[Label, ...] = ()
    mixed: tuple[Label, ...] = ()
    harmful: tuple[Label, ...] = ()

    def of(self, entries: Sequence[Entry]) -> tuple[np.ndarray, np.ndarray]:
        """Returns each episode's kind, and the (start, end) of its relevant part."""
        texts = [(_plain(entry.instruction), _plain(entry.name)) for entry in entries]
        kinds, phases = np.full(len(entries), HARMFUL, object), np.zeros((len(entries), 2))
        labels = [(label, kind) for kind in KINDS for label in getattr(self, kind)]
        for label, kind in sorted(labels, key=lambda pair: len(pair[0].task)):
            words = _plain(label.task)
            found = np.array([words in instruction or words in name for instruction, name in texts])
            if not found.any():
                logger.warning(f"the label {label.task!r} matches no episode of the prior.")
            kinds[found] = kind
            phases[found] = {RELEVANT: (0, 1), MIXED: label.useful}.get(kind) or (0, 0)
        return kinds, phases


def _plain(text: str) -> str:
    return " ".join(text.casefold().replace("_", " ").split())


def load_relevance(path: Path) -> Relevance:
    """In the file, a label may be just its `task` text, and a single label needs no list."""
    content = {
        kind: [
            item if isinstance(item, dict) else {"task": item}
            for item in (items if isinstance(items, list) else [items] if items else [])
        ]
        for kind, items in config.read("label", path).items()
    }
    return config.build_from(path, Relevance, content)
