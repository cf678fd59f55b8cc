"""Episodes from our own arm, real or simulated."""

import itertools
from collections.abc import Sequence

from iwr_core.data.episode import Episode, labelled
from iwr_core.robot.actions import command_between
from iwr_core.robot.observation import Observation


def episode_from_observations(
    name: str, instruction: str, observations: Sequence[Observation], rig: str, rate_hz: float
) -> Episode:
    """`observations` are one step apart. Each step's command leads to the next one's target."""
    commands = [
        command_between(now.target, now.measured.position, then.target)
        for now, then in itertools.pairwise(observations)
    ]
    states = [observation.measured.state for observation in observations]
    cameras = {
        camera: [observation.frames[camera] for observation in observations].__getitem__
        for camera in (observations[0].frames if observations else ())
    }
    return labelled(name, instruction, states, commands, cameras, rig, rate_hz)
