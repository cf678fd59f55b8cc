"""The keypoint report: what was understood of the demos, and whether there are enough of them."""

import statistics
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageDraw

from iwr_core.common.progress import counted
from iwr_core.common.reporting.page import data_url, write_page
from iwr_core.data import pixels
from iwr_core.learners.keypoints.fitting import Learned
from iwr_core.learners.keypoints.stages import WHAT, Demo
from iwr_core.learners.keypoints.task import Keypoints, Stage

COLOURS = "#ff3b30", "#00c7ff", "#ffd60a", "#d36bff", "#30e85a", "#ff9f0a"
_SIZE_PX = 512, 384
_ENOUGH_DEMOS = 3
_GRASP_M, _ELSEWHERE_M = 0.012, 0.02  # A larger median error calls for more demos.
_WRONG_THING_M = 0.04
_POOR_CALIBRATION = 0.25  # Real recordings give about 0.35, and simulated ones 0.35 to 0.8.
_HOW = {
    "detected": "Seen in the frame",
    "fixed": "Always in the same place",
    "shifted": "A fixed way from the last keypoint",
}


def warnings_about(keypoints: Keypoints, used: int) -> Iterator[str]:
    if keypoints.camera_fit < _POOR_CALIBRATION:
        yield (
            "the gripper could hardly be found in the frames, so the camera's calibration may be "
            "wrong. Fix the camera in place, with the gripper in view throughout."
        )
    if used < _ENOUGH_DEMOS:
        yield (
            f"with {counted(used, 'demo')}, the keypoints' errors cannot be measured well. If the "
            "policy misses, record more, with the objects in other places."
        )
        return
    for number, stage in enumerate(keypoints.stages[:-1], 1):
        if problem := _problem_of(stage):
            yield (
                f"{WHAT[stage.kind]} (stage {number}) {problem}. More demos are needed: record "
                "some with the objects in other places, and in plain view at the start."
            )


def _problem_of(stage: Stage) -> str | None:
    error_m, wrong = statistics.median(stage.errors_m), np.greater(stage.errors_m, _WRONG_THING_M)
    if error_m > (_GRASP_M if stage.kind == "grasp" else _ELSEWHERE_M):
        return f"is off by {1000 * error_m:.0f} mm at the median, in a demo that is left out"
    if stage.detection and wrong.mean() >= 0.15:
        return f"is mistaken for something else in {wrong.sum()} of {len(wrong)} demos"
    return None


def _picture(learned: Learned, demo: Demo, index: int) -> str:
    """Draws the demo's path and keypoints on its first frame."""
    camera, stages = learned.perception.camera, learned.perception.keypoints.stages
    image = Image.fromarray(demo.episode.image(0)).resize(_SIZE_PX, Image.Resampling.LANCZOS)
    draw = ImageDraw.Draw(image)

    def seen(points: np.ndarray) -> Any:
        return (camera.fractions(points[..., :3]) * _SIZE_PX).tolist()

    draw.line([tuple(point) for point in seen(demo.episode.states)], "white")
    for number in range(len(stages) - 1):
        colour, true = COLOURS[number % len(COLOURS)], demo.keypoint(number)
        x, y = seen(true)
        draw.ellipse((x - 11, y - 11, x + 11, y + 11), outline=colour, width=3)
        draw.text(
            (x + 13, y - 24), str(number + 1), colour, font_size=20, stroke_width=2, stroke_fill=0
        )
        place = learned.found[number][index]
        x, y = seen(np.array([place.real, place.imag, true[2]]))
        draw.ellipse((x - 5, y - 5, x + 5, y + 5), colour, "black")
    return data_url(pixels.encode(image), "image/jpeg")


def write_report(
    path: Path, task: str, learned: Learned, demos: Sequence[Demo], warnings: Sequence[str]
) -> None:
    write_page(
        path,
        "learners/keypoints/keypoints.html",
        task=task,
        demos=demos,
        simulated=demos[0].episode.rig == "sim",
        warnings=[text[0].upper() + text[1:] for text in warnings],
        stages=learned.perception.keypoints.stages[:-1],
        pictures=[_picture(learned, demo, index) for index, demo in enumerate(demos)],
        camera_m=learned.perception.camera.position,
        colours=COLOURS,
        how=_HOW,
        what=WHAT,
        median=statistics.median,
    )
