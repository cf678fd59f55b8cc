"""The task file: what the arm is to do, and what counts as having done it."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path

from iwr_core.common import config
from iwr_core.common.errors import IwrError, require
from iwr_core.common.workspace import check_name
from iwr_core.robot.rig import Rig

MAX_SUBGOALS = 9  # Each has a digit key.
MOST_MOVED_M = 0.05  # Every layout of a room leaves the space to move the item this far.
MOST_BUMPED_RAD = 0.2
SIDE = "side"  # The simulator's second fixed camera.
_WITH_THE_ITEM_ABSENT = (
    "The item is absent, and look-alikes are about. Until the step limit, or until the policy "
    "gives up, the arm lifts nothing and shoves nothing far."
)


@dataclass(frozen=True, kw_only=True)
class PropRegion:
    """Where an object may start. Each value is drawn uniformly between its two bounds."""

    kind: str
    x_m: tuple[float, float]
    y_m: tuple[float, float]
    yaw_rad: tuple[float, float] = (0.0, 0.0)

    def __post_init__(self) -> None:
        config.check_range(self, -1, 1, "x_m", "y_m")
        config.check_range(self, -3.2, 3.2, "yaw_rad")


@dataclass(frozen=True, kw_only=True)
class SimTask:
    """The task in the simulator: move `item` to `place`, among `props`."""

    item: str
    place: str
    then_to: str | None = None  # Where the place, with the item in it, is then carried.
    props: tuple[PropRegion, ...] = ()  # Without any, the room chooses them and their places.
    room: str | None = None  # Any text names a room. Without one, the scene is the toy sink.
    side_camera: bool = False  # The simulated rig gets a second fixed camera for this task.
    moved_m: float = 0.0  # In trials, the item is moved this far while the arm reaches for it.
    absent: bool = False  # In trials, a look-alike takes the item's place, and must be left alone.
    bumped_rad: float = 0.0  # In trials, the main camera is turned this far while the arm reaches.

    def __post_init__(self) -> None:
        require(self.room != "", "room is empty. Give it any name, or remove the key.")
        config.check_range(self, 0, MOST_MOVED_M, "moved_m")
        config.check_range(self, 0, MOST_BUMPED_RAD, "bumped_rad")
        require(self.room or not self.absent, "absent needs a room for its look-alikes. Name one.")
        require(not (self.absent and self.moved_m), "absent and moved_m are both set. Keep one.")


@dataclass(frozen=True, kw_only=True)
class Task:
    name: str
    instruction: str
    success: str = ""  # The written rule by which a trial is scored.
    subgoals: tuple[str, ...] = ()  # In order. Reaching the last one is a success.
    step_limit: int = 100
    start_state: tuple[float, float, float, float, float, float, float] | None = None
    sim: SimTask | None = None

    def __post_init__(self) -> None:
        check_name("task", self.name)
        require(self.instruction, "instruction is empty. Say in a few words what the arm is to do.")
        require(
            len(self.subgoals) <= MAX_SUBGOALS and all(self.subgoals),
            f"subgoals must be up to {MAX_SUBGOALS} lines of text. Merge some, or fill them in.",
        )
        config.check_range(self, 1, 10_000, "step_limit")

    @property
    def item_is_absent(self) -> bool:
        """Then a trial is scored on taking nothing, and not on the task's own rule."""
        return bool(self.sim and self.sim.absent)

    @property
    def rule(self) -> str:
        return _WITH_THE_ITEM_ABSENT if self.item_is_absent else self.success

    @property
    def stages(self) -> tuple[str, ...]:
        """What a trial is scored on. A task with no sub-goals has a single stage."""
        if self.item_is_absent:
            return ("take nothing",)
        return self.subgoals or (self.instruction,)

    def on(self, rig: Rig, simulated: bool = True) -> Rig:
        """The rig with this task's start pose, and in the simulator with its side camera."""
        cameras, start_state = rig.cameras, self.start_state or rig.start_state
        if simulated and self.sim and self.sim.side_camera and all(c.name != SIDE for c in cameras):
            cameras += (dataclasses.replace(rig.camera, name=SIDE),)
        try:
            return dataclasses.replace(rig, start_state=start_state, cameras=cameras)
        except IwrError as error:
            raise IwrError(f"In the task {self.name!r}, {error}") from None


def load_task(name: str, workspace: Path | None = None) -> Task:
    path = config.find("task", name, workspace)
    return config.load(Task, "task", path, name=path.stem)
