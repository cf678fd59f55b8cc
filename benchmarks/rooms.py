"""Describes the tasks in rooms: the operator's record, the time to render, and a picture of each.

python benchmarks/rooms.py                                # also writes docs/images/rooms.jpg
python benchmarks/rooms.py --hard                         # the same for rooms-hard
python benchmarks/rooms.py --beside BRIDGE --out x.jpg    # only a picture, beside real frames
"""

import argparse
import contextlib
import itertools
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from harness import median_s
from iwr_core import open_dataset
from iwr_core.common.workspace import Workspace
from iwr_core.data import pixels
from iwr_core.evaluation.sweeps.config import load_sweep
from iwr_core.robot.observation import Observation
from iwr_core.robot.rig import load_rig
from iwr_core.robot.task import Task, load_task
from iwr_core.sim.sink.environment import Sink
from iwr_core.sim.sink.operator import operator_for
from iwr_core.sim.sink.prior import attempt
from iwr_core.sim.sink.rooms.room import Room
from iwr_core.sim.sink.scenes import draw_scene, room_of, simulated

ATTEMPTS = 50
ACROSS = 4
RIG = load_rig("sim")
SIZE = RIG.camera.width_px, RIG.camera.height_px
STANCES = {"bridge": "Near Bridge's", "side": "At the side", "front": "In front"}


def tasks_of(sweep: str) -> list[Task]:
    return [load_task(task.name) for task in load_sweep(sweep, Workspace.at()).tasks]


def labelled(image: np.ndarray, text: str) -> np.ndarray:
    picture = Image.fromarray(image).resize(SIZE, Image.Resampling.LANCZOS)
    font = ImageFont.load_default(14)
    ImageDraw.Draw(picture).text((5, 172), text, "white", font, stroke_width=2, stroke_fill="black")
    return np.array(picture)


def first_frame(task: Task) -> np.ndarray:
    with contextlib.closing(Sink(RIG, simulated(task))) as sink:
        sink.reset(0, 1)
        return labelled(pixels.decode(sink.observe().frames["main"]), task.name)


def attempted(sink: Sink, task: Task, number: int) -> list[Observation]:
    key = f"demo/0/{number}"
    sink.restart(sink.rig, scene := draw_scene(simulated(task), key))
    return attempt(sink, sink.rig, operator_for(scene, key, sink.rig))


def first_and_last_frames(task: Task) -> list[np.ndarray]:
    """Of one demo. The last is from the side camera, if the task has one."""
    with contextlib.closing(Sink(task.on(RIG), simulated(task))) as sink:
        first, *_, last = attempted(sink, task, 0)
        camera = sink.rig.cameras[-1].name
        return [
            labelled(pixels.decode(first.frames["main"]), task.name),
            labelled(pixels.decode(last.frames[camera]), f"its end, from the {camera} camera"),
        ]


def save_sheet(frames: list[np.ndarray], path: Path) -> None:
    frames = frames + [np.zeros_like(frames[0])] * (-len(frames) % ACROSS)
    rows = [np.hstack(frames[first : first + ACROSS]) for first in range(0, len(frames), ACROSS)]
    Image.fromarray(np.vstack(rows)).save(path, quality=88)


def frame_ms(task: Task) -> float:
    """From the simulator's state to the JPEG."""
    with contextlib.closing(Sink(RIG, simulated(task))) as sink:
        return 1000 * median_s(lambda: sink.world.frames()["main"], 50)


def operators_record(task: Task) -> list[str]:
    steps = []
    with contextlib.closing(Sink(task.on(RIG), simulated(task))) as sink:
        for number in range(ATTEMPTS):
            seen = attempted(sink, task, number)
            steps += [len(seen) - 1] * sink.world.succeeded()
    return [f"{len(steps)} of {ATTEMPTS}", f"{min(steps)} to {max(steps)}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--beside", type=Path, help="a data set of real episodes")
    parser.add_argument("--hard", action="store_true", help="describe the tasks of rooms-hard")
    parser.add_argument("--out", type=Path, help="where the picture goes")
    arguments = parser.parse_args()
    suite = "rooms-hard" if arguments.hard else "rooms"
    test, dev = tasks_of(suite), tasks_of(f"{suite}-dev")
    tasks, out = test + dev, arguments.out or Path(__file__).parents[1] / f"docs/images/{suite}.jpg"
    if arguments.beside:
        episodes = itertools.islice(open_dataset(arguments.beside), 2 * ACROSS)
        real = [labelled(episode.image(0), "real") for episode in episodes]
        save_sheet([*map(first_frame, tasks[: 2 * ACROSS]), *real], out)
        return
    if arguments.hard:  # Each row has a test task and its twin.
        twins = itertools.chain(*zip(test, dev, strict=True))
        save_sheet([frame for task in twins for frame in first_and_last_frames(task)], out)
    else:
        save_sheet([*map(first_frame, tasks)], out)
    times_ms, plain_ms = [*map(frame_ms, tasks)], frame_ms(load_task("corn"))
    print(
        f"A frame takes {min(times_ms):.1f} to {max(times_ms):.1f} ms in a room: at the median, "
        f"{np.median(times_ms) / plain_ms:.1f} times the toy sink's {plain_ms:.1f} ms.\n"
    )
    print("| Task | Instruction | Camera | Step limit | The operator succeeds in | Its steps |")
    print("|---" * 6 + "|")
    for task in tasks:
        stance = STANCES[Room(str(room_of(simulated(task)))).stance]
        cells = f"`{task.name}`", task.instruction, stance, str(task.step_limit)
        print("|", " | ".join([*cells, *operators_record(task)]), "|", flush=True)


if __name__ == "__main__":
    main()
