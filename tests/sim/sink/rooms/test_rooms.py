"""What rooms look like, and where their props start."""

import colorsys
import contextlib
import dataclasses
import math
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from iwr_core import IwrError
from iwr_core.common.files import digest
from iwr_core.data import pixels
from iwr_core.robot.task import load_task
from iwr_core.sim.sink.camera import BRIDGES_CAMERA
from iwr_core.sim.sink.model import scene_xml
from iwr_core.sim.sink.props import ITEMS
from iwr_core.sim.sink.rooms.layout import LIKE_COLOUR, LIKE_SHAPE
from iwr_core.sim.sink.rooms.room import Room
from iwr_core.sim.sink.scenes import draw_scene, room_of, simulated
from iwr_core.sim.sink.world import World

from .suite import DEV, RIG, TASKS, TEST


def picture(room, key="trial/0/1", later_s=0.0):
    scene = draw_scene(dataclasses.replace(TEST["kitchen-corn"], room=room), key)
    with contextlib.closing(World(RIG, scene)) as world:
        world.data.time += later_s
        return pixels.decode(world.frames()["main"]).astype(float)


def test_three_cameras_in_four_are_near_bridges_and_the_rest_look_from_elsewhere():
    cameras = [Room(f"task/{number}").camera for number in range(400)]
    off_m = np.array([math.dist(c.position_m, BRIDGES_CAMERA.position_m) for c in cameras])
    turns = Rotation.from_matrix([c.rotation @ BRIDGES_CAMERA.rotation.T for c in cameras])
    off_deg, near = np.degrees(turns.magnitude()), off_m <= 0.05
    assert near.mean() == pytest.approx(0.75, abs=0.05)
    assert 7.5 < off_deg[near].max() <= 8
    assert off_m[near].max() > 0.047
    assert off_deg[~near].min() > 35
    assert np.ptp([camera.fovy_deg for camera in cameras]) > 12


def test_any_text_names_one_room_however_its_accents_are_typed():
    cafe = picture('caf\u00e9 <2> & "co"')
    assert np.array_equal(cafe, picture('cafe\u0301 <2> & "co"'))
    assert np.abs(cafe - picture("cafe")).mean() > 15


def test_the_light_varies_a_little_between_episodes_and_the_noise_between_frames():
    first, again = picture("kitchen"), picture("kitchen", later_s=0.1)
    assert 0.5 < np.abs(first - again).mean() < 5
    levels = [np.median(picture("kitchen", f"trial/0/{number}")) for number in range(5)]
    assert 0.03 < np.ptp(levels) / np.mean(levels) < 0.3


@pytest.mark.parametrize("tasks", [TEST, DEV])
def test_a_suite_has_every_skill_and_two_cameras_elsewhere(tasks):
    skills = [draw_scene(task, "").skill for task in tasks.values()]
    assert skills == ["place"] * 3 + ["stack", "place", "drawer", "push", "wipe"]
    stances = [Room(room_of(task)).stance for task in tasks.values()]
    assert sorted(stances) == ["bridge"] * 6 + ["front", "side"]


def test_no_two_tasks_share_a_room_or_an_item():
    assert len({task.room for task in TASKS.values()}) == 16
    assert len({task.item for task in TASKS.values()}) == 16


@pytest.mark.parametrize("name", TEST)
def test_things_start_all_over_their_regions_and_in_view(name):
    task = TEST[name]
    scenes = [draw_scene(task, f"trial/9/{number}").props for number in range(80)]

    def spans(kind):
        poses = [(p.x_m, p.y_m, p.yaw_rad) for props in scenes for p in props if p.kind == kind]
        assert Room(room_of(task)).camera.sees(np.array(poses) * (1, 1, 0) + (0, 0, 0.05))
        return np.ptp(poses, axis=0)

    assert (spans(task.item) > (0.108, 0.108, 1.44)).all()  # 80 draws fill nine tenths of a range.
    along_x_m, along_y_m, _ = spans(task.place)
    assert along_y_m > 0.07
    assert along_x_m > 0.07 or task.place == "drawer"  # A cabinet is not loose.


@pytest.mark.parametrize("name", TASKS)
def test_neither_colour_nor_shape_alone_tells_the_item(name):
    task, item = TASKS[name], ITEMS[TASKS[name].item]
    others = {prop.kind: prop.item for prop in draw_scene(task, "").props}

    def hues_apart(a, b):
        one, other = (colorsys.rgb_to_hsv(*thing.colour)[0] for thing in (a, b))
        return abs(math.remainder(one - other, 1))

    assert np.allclose(others[LIKE_COLOUR].colour, item.colour, atol=0.08)
    assert others[LIKE_COLOUR].shape != item.shape
    assert dataclasses.replace(others[LIKE_SHAPE], colour=item.colour) == item
    assert hues_apart(others[LIKE_SHAPE], item) > 0.2
    assert hues_apart(others[LIKE_SHAPE], ITEMS.get(task.place, item)) > 0.2


def test_the_rooms_and_the_tasks_are_frozen():
    """If this fails, the committed rows are of another benchmark. Undo it, or rerun them."""
    held = []
    for name, task in TASKS.items():
        scene = draw_scene(dataclasses.replace(task, moved_m=0.05), "trial/0/1")
        numbers = re.findall(r"-?\d+\.?\d*(?:e-?\d+)?", scene_xml(scene, 256, 192))
        textures = World(RIG, scene).model.tex_data.mean()
        sums = np.abs(np.array(numbers, float)).sum(), np.sum(scene.shifts_m[0]), textures / 1000
        held.append([load_task(name).step_limit, *(f"{value:.3f}" for value in sums)])
    assert digest(held) == "ebaa89becf35cf5b"


@pytest.mark.parametrize(
    ("sim", "message"),
    [
        ("{item: corn, place: plate}", "Give it a room or props"),
        ("{item: corn, place: plate, room: ''}", "room is empty"),
        ("{item: korn, place: plate, room: a}", "Did you mean 'corn'"),
        ("{item: tin, place: plate, room: a}", "too wide to grasp"),
        ("{item: corn, place: mark, room: a}", "too wide to grasp"),
        ("{item: corn, place: red-block, room: a}", "no flat side to stack with"),
        ("{item: corn, place: pot, then_to: rack, room: a}", "only carry the bowl to the rack"),
        ("{item: corn, place: plate, room: a, moved_m: 0.2}", "moved_m is 0.2"),
    ],
)
def test_a_task_that_cannot_be_set_up_says_why(sim, message):
    Path("t.yaml").write_text(f"instruction: do it\nsim: {sim}")
    with pytest.raises(IwrError, match=message):
        simulated(load_task("t.yaml"))
