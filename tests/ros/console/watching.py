"""Waiting on the simulated arm by its own messages, however slowly they come."""

import collections

import numpy as np

from support import wait_until

TRAINER_PATIENCE_MS = 300_000  # Beside the arm, it runs at low priority.


def settle(probe, states=12):
    """Returns once so many states in a row have the arm and the finger in one place."""
    recent = collections.deque(maxlen=states)

    def still():
        state = probe.newest.get("arm/state")
        if state is not None and not (recent and recent[-1] is state):
            recent.append(state)
        places = [
            [at.x, at.y, at.z, s.transforms[1].translation.y]
            for s in recent
            for at in [s.transforms[0].translation]
        ]
        return len(recent) == states and np.ptp(places, axis=0).max() < 0.0005

    wait_until(still, "the arm to settle")
