"""Episodes from our own arm, real or simulated."""

import dataclasses
import itertools
from collections.abc import Sequence

from iwr_core.common.errors import require
from iwr_core.data.episode import Episode, labelled
from iwr_core.robot.actions import command_between
from iwr_core.robot.observation import Observation


def episode_from_observations(
    name: str,
    instruction: str,
    observations: Sequence[Observation],
    rig: str,
    rate_hz: float,
    breaks: Sequence[int] = (),
) -> Episode:
    """`observations` are one step apart. Each step's command leads to the next one's target.

    The steps in `breaks` are left out, since more than one step's motion follows them.
    """
    commands = [
        command_between(now.target, now.measured.position, then.target)
        for now, then in itertools.pairwise(observations)
    ]
    states = [observation.measured.state for observation in observations]
    steps = sorted(set(range(len(commands))) - set(breaks))
    require(steps, "it has no steps")
    cameras = {
        camera: [observations[step].frames[camera] for step in steps].__getitem__
        for camera in observations[0].frames
    }
    whole = labelled(name, instruction, states, commands, cameras, rig, rate_hz)
    return dataclasses.replace(
        whole,
        states=whole.states[steps],
        actions=whole.actions[steps],
        commands=whole.commands[steps],
    )
