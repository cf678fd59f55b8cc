"""Meta-World's 50 tasks from one fixed camera. A policy acts on every fourth of their steps."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

from iwr_core.data.labels import label
from iwr_core.data.source import Source
from iwr_core.sim.environment import Scripted, TaskSpec
from iwr_core.sim.metaworld import MetaWorld, all_tasks, expert_for
from iwr_core.sim.pixels import HEIGHT_PX, WIDTH_PX, OperatorsEpisodes, PixelEnvironment
from iwr_core.sim.sink.engine import mujoco

_SUBSTEPS = 4
_FULL_COMMAND_M = 0.01  # A command of 1 moves the hand's mocap body this far.
_TO_FINGERTIPS_M = np.array([0, 0, -0.045])
_SHUT = 0.28  # Meta-World's opening, when the fingers touch.
# The hand trails its mocap body by four steps, so the body leads the target. The gains are on the
# target's motion, and on the error, its change and its sum.
_FORWARD, _P, _D, _I, _MOST_LEAD_M = 4, 4, 4, 0.2, 0.2
# The experts run slowed down, so that the lead has commands to spare. They start to close while
# they still descend, so the fingers are slowed alike, until they have had time to shut.
_EXPERTS_SPEED, _CLOSING_EFFORT, _CLOSING_SUBSTEPS = 0.55, 0.35, 32
# These would still close too early, so they close after their descent. Any greater effort closes.
_LATE_CLOSERS = {"basketball": 0, "box-close": 0.5, "peg-unplug-side": 0, "pick-out-of-hole": 0}
_FASTER = {"plate-slide-back-side": 0.7}  # A slower hand stops on top of the plate.
_STEPS_AFTER_SUCCESS = 5
_MOST_DEMO_STEPS = 80


class MetaWorldPixels(PixelEnvironment):
    """The hand cannot turn, so an action's angles do nothing."""

    arm, step_limit = "sawyer", MetaWorld.step_limit // _SUBSTEPS
    tasks = tuple(all_tasks())

    def __init__(self, task: TaskSpec) -> None:
        self._task, self.instruction = task.name, task.name.replace("-", " ")
        self._world = MetaWorld(task)
        self._renderer: Any = None

    def start(self, seed: int, condition: int) -> None:
        self._world.reset(seed, condition)
        self._closed_for, self._sum_m, self._last_m = 0, np.zeros(3), self._position()

    def _position(self) -> np.ndarray:
        return self._world.env.get_endeff_pos() + _TO_FINGERTIPS_M

    def state(self) -> np.ndarray:
        opening = np.clip((self._world.readings[3] - _SHUT) / (1 - _SHUT), 0, 1)
        return np.array([*self._position(), 0, 0, 0, opening])

    def draw(self, camera: str) -> np.ndarray:
        if self._renderer is None:  # Every start of a task has the same shapes, so one will do.
            vis = self._world.env.model.vis
            vis.global_.offwidth, vis.global_.offheight = WIDTH_PX, HEIGHT_PX
            vis.quality.offsamples = 0
            self._renderer = mujoco.Renderer(self._world.env.model, HEIGHT_PX, WIDTH_PX)
            for slow in mujoco.mjtRndFlag.mjRND_SHADOW, mujoco.mjtRndFlag.mjRND_REFLECTION:
                self._renderer.scene.flags[int(slow)] = False
        view = mujoco.MjvCamera()
        view.lookat[:], view.distance, view.azimuth, view.elevation = (0, 0.68, 0.12), 1.1, 150, -38
        self._renderer.update_scene(self._world.env.data, view)
        return self._renderer.render()

    def _command(self, motion: np.ndarray, is_open: bool) -> None:
        self._closed_for = 0 if is_open else self._closed_for + 1
        effort = -1 if is_open else _CLOSING_EFFORT if self._closed_for <= _CLOSING_SUBSTEPS else 1
        self._world.step(np.clip([*motion, effort], -1, 1))
        self.succeeded |= bool(self._world.judge().ending)

    def move(self, motion: np.ndarray, is_open: bool) -> None:
        step_m = motion[:3] / _SUBSTEPS
        for done in range(_SUBSTEPS):
            target, position = self.target[:3] + done * step_m, self._position()
            error, change, self._last_m = target - position, position - self._last_m, position
            self._sum_m = np.clip(self._sum_m + _I * error, -_MOST_LEAD_M, _MOST_LEAD_M)
            lead = _FORWARD * step_m + _P * error + _D * (step_m - change) + self._sum_m
            wanted = target + step_m + lead.clip(-_MOST_LEAD_M, _MOST_LEAD_M) - _TO_FINGERTIPS_M
            self._command((wanted - self._world.env.data.mocap_pos[0]) / _FULL_COMMAND_M, is_open)

    def operate(self, seed: int, condition: int) -> Iterable[np.ndarray]:
        """Meta-World's expert drives the hand once, and the operator then follows that path."""
        self.reset(seed, condition)
        expert, states, grips = expert_for(self._task), [self.state()], list[bool]()
        is_open, waits, since_success = True, 0, 0
        speed = _FASTER.get(self._task, _EXPERTS_SPEED)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Constant.s. may be too high")
            while len(grips) < _MOST_DEMO_STEPS and since_success < _STEPS_AFTER_SUCCESS:
                *_, up, effort = expert.get_action(self._world.readings.copy())
                closes = effort > _LATE_CLOSERS.get(self._task, 0)
                if not closes or self._task not in _LATE_CLOSERS:
                    is_open = not closes
                elif is_open and up > -0.5:
                    is_open, waits = False, _CLOSING_SUBSTEPS // _SUBSTEPS - 1
                for _ in range(_SUBSTEPS):
                    motion = expert.get_action(self._world.readings.copy())[:3].clip(-1, 1)
                    self._command(motion * speed * (waits <= 0), is_open)
                states.append(self.state())
                grips.append(is_open)
                waits, since_success = waits - 1, since_success + self.succeeded
        self.reset(seed, condition)
        return label(np.array(states), np.array(grips, float)) if since_success else []

    def close(self) -> None:
        if self._renderer:
            self._renderer.close()

    @classmethod
    def scripted_prior(cls, task: TaskSpec, scripted: Scripted) -> Source:
        """It has the development tasks: the first, the third and so on."""
        settings = cls.tasks[::2], scripted.prior_episodes, scripted.seed
        return OperatorsEpisodes(cls, cls.version, "prior", *settings)
