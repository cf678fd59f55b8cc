"""A prior over many rooms. It has the skills of `rooms`, with things that no task uses."""

import math
from dataclasses import dataclass
from typing import get_args

from iwr_core.common.errors import require
from iwr_core.data.episode import Episode, episode_from_observations
from iwr_core.robot.task import SimTask
from iwr_core.sim.sink.operator import operator_for
from iwr_core.sim.sink.prior import PRIOR_ITEMS, SimulatedPrior, attempt, instruction_of, start_of
from iwr_core.sim.sink.props import Scene, random_for
from iwr_core.sim.sink.rooms.layout import lay_out
from iwr_core.sim.sink.rooms.operator import Flaw
from iwr_core.sim.sink.simulation import Simulation

_BLOCKS = "yellow-block", "black-block", "orange-block", "purple-block"
KINDS = (  # Each has an equal share of the episodes: its items, its places, and where they go next.
    *((PRIOR_ITEMS, [place], None) for place in ("plate", "bowl", "sink")),
    (_BLOCKS, _BLOCKS, None),
    (("sausage", "lemon", "pepper", "butter", "cheese"), ["bowl"], "rack"),
    (("lemon", "cheese", "butter", "sponge"), ["drawer"], None),
    (("jar", "lid", "candle"), ["mark"], None),
    (("duster", "swab"), ["stain"], None),
)
FLAWED_ONE_IN = 5
_FLAWS: tuple[Flaw, ...] = ("aimless", *get_args(Flaw))  # Half of the flawed episodes are aimless.
_TRIES = 4


@dataclass(frozen=True)
class RoomsPrior(SimulatedPrior):
    rooms: int = 24

    def __post_init__(self) -> None:
        require(
            self.rooms <= self.episodes,
            f"{self.episodes} episodes cannot fill {self.rooms} rooms. Raise --episodes.",
        )

    @property
    def label(self) -> str:  # type: ignore[override]
        return f"{self.rooms}-rooms"

    def room_of(self, number: int) -> str:
        """The rooms take turns. They shift by one whenever the kinds would meet the same again."""
        shift = number // math.lcm(self.rooms, len(KINDS))
        return f"prior/{self.seed}/{(number + shift) % self.rooms}"

    def _episode(self, sink: Simulation, number: int, key: str) -> Episode | None:
        """An episode that should succeed and fails is made again, and so is the reverse."""
        rng, (items, places, then_to) = random_for(f"things/{key}"), KINDS[number % len(KINDS)]
        item = str(rng.choice(items))
        place = str(rng.choice([place for place in places if place != item]))
        task = SimTask(item=item, place=place, then_to=then_to)
        room = self.room_of(number)
        flaw = _FLAWS[rng.integers(len(_FLAWS))] if (number + 1) % FLAWED_ONE_IN == 0 else None
        for name in (f"{key}/{n}" for n in range(_TRIES)):
            scene = Scene(lay_out(task, room, name), item, place, then_to, room, name)
            sink.restart(start_of(self.rig, name), scene)
            steps = attempt(sink, self.rig, operator_for(scene, name, self.rig, flaw))
            if sink.world.succeeded() == (flaw is None):
                text = "" if flaw == "aimless" else instruction_of(task)
                return episode_from_observations(key, text, steps, self.rig.label, self.rig.step_hz)
        return None
