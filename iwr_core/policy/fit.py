"""Whether a policy has learned its own demos. One that has not would move the arm at random."""

import numpy as np
import torch

from iwr_core.data.scaling import Scaling
from iwr_core.data.steps import Steps
from iwr_core.learning.device import Compute
from iwr_core.policy.model import DiffusionPolicy

_CHUNKS = 32
_AT_A_TIME = 8


def fit_error(model: DiffusionPolicy, scaling: Scaling, demos: Steps, compute: Compute) -> float:
    """The squared error of its chunks at even steps of the demos, as a share of the error of always
    taking the demos' mean action. So 0 is a perfect fit, and 1 or more is none."""
    indices = np.linspace(0, len(demos) - 1, min(_CHUNKS, len(demos))).round().astype(int)
    arrays = scaling.apply(demos.windows(indices, model.config.window))
    arrays["tasks"] = np.zeros(len(indices), int)
    generator, chunks = torch.Generator(compute.device).manual_seed(0), []
    size = min(_AT_A_TIME, compute.micro_batch or _AT_A_TIME)
    for first in range(0, len(indices), size):
        batch = {
            name: torch.as_tensor(array[first : first + size], device=compute.device)
            for name, array in arrays.items()
        }
        chunks.append(model.sample(batch, generator).cpu().numpy())
    wanted, predicted = arrays["actions"][arrays["mask"]], np.concatenate(chunks)[arrays["mask"]]
    spread = max(float(wanted.var(axis=0).mean()), 1e-3)  # The demos may hold one action.
    return round(float(np.square(predicted - wanted).mean()) / spread, 3)
