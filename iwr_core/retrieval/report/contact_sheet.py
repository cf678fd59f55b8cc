"""One picture of a retrieval: a demo, the steps that were kept, and those that were not."""

from pathlib import Path

import cv2
import numpy as np
from PIL import Image

from iwr_core.common.files import atomic
from iwr_core.common.reporting import captions
from iwr_core.data import pixels
from iwr_core.data.store.steps import Steps

COLUMNS = 8
_WIDTH, _HEIGHT, _GAP = 176, 132, 8  # Bridge's frames are 4:3 before the store squashes them.
_TITLE, _CAPTION = 34, 36


def thumbnail(steps: Steps, index: int) -> np.ndarray:
    """Returns a step's frame at a small size, or a black image if its episode has no camera."""
    frame = steps.frame(index)
    image = pixels.decode(frame) if frame else np.zeros((1, 1, 3), np.uint8)
    return cv2.resize(image, (_WIDTH, _HEIGHT), interpolation=cv2.INTER_AREA)


def write_sheet(
    path: Path, demos: Steps, prior: Steps, scores: np.ndarray, kept: np.ndarray
) -> None:
    ranked = np.argsort(-scores, kind="stable")
    chosen, rest = ranked[kept[ranked]], ranked[~kept[ranked]]
    _, firsts = np.unique(prior.episode[chosen], return_index=True)
    rows = [
        ("The first demo", demos, evenly_spaced(np.flatnonzero(demos.episode == 0))),
        ("Highest scores, one for each episode", prior, chosen[np.sort(firsts)[:COLUMNS]]),
        (f"Kept, from best to worst: {len(chosen):,} steps", prior, evenly_spaced(chosen)),
        (f"Not kept, from best to worst: {len(rest):,} steps", prior, evenly_spaced(rest)),
    ]
    rows = [row for row in rows if len(row[2])]
    row_px, width_px = _TITLE + _HEIGHT + _CAPTION, COLUMNS * (_WIDTH + _GAP) + _GAP
    sheet = Image.new("RGB", (width_px, len(rows) * row_px + _GAP), captions.PAPER)
    for row, (title, steps, indices) in enumerate(rows):
        captions.write(sheet, (_GAP, row * row_px + 10), title, 17, width_px)
        for column, index in enumerate(indices):
            x, y = _GAP + column * (_WIDTH + _GAP), row * row_px + _TITLE
            sheet.paste(Image.fromarray(thumbnail(steps, index)), (x, y))
            entry = steps.entries[steps.episode[index]]
            detail = f"step {steps.step[index]} of {entry.steps}"
            detail += f", score {scores[index]:.3g}" if steps is prior else ""
            captions.write(sheet, (x, y + _HEIGHT + 3), entry.instruction or entry.name, 12, _WIDTH)
            captions.write(sheet, (x, y + _HEIGHT + 18), detail, 12, _WIDTH, captions.FAINT)
    with atomic(path) as draft:
        sheet.save(draft, "JPEG", quality=90)


def evenly_spaced(indices: np.ndarray, most: int = COLUMNS) -> np.ndarray:
    return indices[np.linspace(0, len(indices) - 1, min(most, len(indices))).round().astype(int)]
