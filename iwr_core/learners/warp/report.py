"""The report: what was understood of the demos, and the cause of each weak spot."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from PIL import Image, ImageDraw

from iwr_core.common.progress import counted
from iwr_core.common.reporting.page import data_url, write_page
from iwr_core.data import pixels
from iwr_core.learners.warp.fitting import ENOUGH_DEMOS, Candidate, Fitting
from iwr_core.learners.warp.frames import Warp, places_of, variance
from iwr_core.learners.warp.paths import closings, settled
from iwr_core.learners.warp.perception.detector import points_at
from iwr_core.robot.rig import name_and_arm

_COLOURS = "#ff3b30", "#00c7ff", "#ffd60a", "#d36bff", "#30e85a", "#ff9f0a"
_SIZE_PX = 512, 384
_LOOSE_M = 0.03  # A moment that the demos agree on no better than this is a weak spot.
_VARIED_M = 0.015


class Moment(NamedTuple):
    step: int
    what: str
    objects: tuple[int, ...]  # What it is relative to. With none, that is the table.
    error_m: float
    tables_error_m: float


def _moments(fitting: Fitting) -> list[Moment]:
    warp = Warp(fitting.paths, fitting.scenes())
    names = {len(warp.reference) - 1: "The task ends"}
    for closes, opens in closings(warp.reference):
        names[settled(warp.reference, closes, opens)] = "The fingers close"
        names[opens] = "The fingers open"
    errors_m, steps = (
        np.sqrt(warp.variances[0]),
        {*fitting.working, *(h.closed for h in warp.holds)},
    )
    return [
        Moment(
            t,
            names.get(t, "The hand changes direction"),
            warp.objects[errors_m[:, t].argmin()],
            errors_m[:, t].min(),
            errors_m[0, t],
        )
        for t in sorted(steps)
    ]


def weak_spots(fitting: Fitting) -> Iterator[str]:
    names, count = [demo.name for demo in fitting.demos], len(fitting.demos)
    if lost := [
        n for n, own in zip(names, fitting.main.images, strict=True) if own.homography is None
    ]:
        yield (
            f"the camera's view in {', '.join(lost)} cannot be lined up with that in {names[0]}. "
            "Record all demos with the camera in one place."
        )
    if count < ENOUGH_DEMOS:
        yield (
            f"{counted(count, 'demo')} cannot show which objects matter, so those near the hand "
            "were taken. Check them in the report, or record more with the objects in other places."
        )
        return
    for number, (each, _, poses) in enumerate(fitting.chosen, 1):
        if each.missed:
            yield (
                f"object {number} is not recognised in {', '.join(names[n] for n in each.missed)}, "
                "by the other demos. It may be hidden there, or look unlike it does in them."
            )
        if variance(places_of(poses)) < _VARIED_M**2:
            yield (
                f"object {number} lay in nearly one place in every demo, so it may not be found "
                "elsewhere. If it can be elsewhere, record demos with it there."
            )
    worst = max(_moments(fitting), key=lambda moment: moment.error_m, default=None)
    if worst and worst.error_m > _LOOSE_M:
        yield (
            f"at step {worst.step} of {names[0]}, the demos are {1000 * worst.error_m:.0f} mm "
            "apart, and no object explains that. If one should, keep it in view at the start."
        )


def _picture(fitting: Fitting, demo: int) -> str:
    """Draws the demo's path and its objects on its first frame."""
    image = Image.fromarray(fitting.main.images[demo][0]).resize(_SIZE_PX, Image.Resampling.LANCZOS)
    draw = ImageDraw.Draw(image)

    def seen(points: np.ndarray) -> Any:
        at = fitting.main.camera.project(points[..., :3]) + 0.5
        return (at * _SIZE_PX / pixels.STORED_PX).tolist()

    draw.line([tuple(point) for point in seen(fitting.paths[demo])], "white", 2)
    for number, (each, _, poses) in enumerate(fitting.chosen):
        colour, look = _COLOURS[number % len(_COLOURS)], each.looks[0]
        point = poses[demo, :3] - [*look.shift_m, 0]
        x, y = seen(point)
        draw.ellipse((x - 12, y - 12, x + 12, y + 12), outline=colour, width=3)
        if look.search.turn_rad:
            ahead = seen(point + points_at(0.05 * np.exp(1j * poses[demo, 3]), 0))
            draw.line((x, y, *ahead), colour, 3)
        draw.text(
            (x + 13, y - 28), str(number + 1), colour, font_size=20, stroke_width=2, stroke_fill=0
        )
    return data_url(pixels.encode(image), "image/jpeg")


def _about(candidate: Candidate) -> str:
    each, found = candidate.object, ["its place"]
    found += ["its heading"] * (each.looks[0].search.turn_rad > 0)
    if np.ptp(np.array(each.points_m)[:, 2]):
        cameras = " and ".join(look.camera for look in each.looks)
        means = "its size" if each.looks[0].size else "the demos' spread"
        found.append(f"its height, by {f'the cameras {cameras}' if len(each.looks) > 1 else means}")
    text = f"It looks for {', '.join(found[:-1])}{' and ' * (len(found) > 1)}{found[-1]}."
    if each.goal:
        beside = each.goal.beside
        text += (
            f" The demos move it to {'one place' if beside is None else f'object {beside + 1}'}."
        )
    return text


def write_report(path: Path, task: str, fitting: Fitting, warnings: Sequence[str]) -> None:
    write_page(
        path,
        "learners/warp/warp.html",
        task=task,
        demos=fitting.demos,
        simulated=name_and_arm(fitting.demos[0].rig)[0] == "sim",
        warnings=[text[0].upper() + text[1:] for text in warnings],
        objects=list(map(_about, fitting.chosen)),
        moments=_moments(fitting),
        pictures=[_picture(fitting, demo) for demo in range(len(fitting.demos))],
        moved=[own.was_moved for own in fitting.main.images],
        colours=_COLOURS,
    )
