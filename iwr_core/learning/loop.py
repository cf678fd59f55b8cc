"""The one training loop.

Step k's batch and noise depend on the seed and k alone. So the parameters, the optimiser and k are
all that a resumed run needs to continue exactly as an uninterrupted one would.
"""

import contextlib
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import numpy as np
from torch import Tensor

from iwr_core.common.errors import logger, require
from iwr_core.common.progress import progress
from iwr_core.learning import distributed
from iwr_core.learning.backbones.blocks import Arrays, Model
from iwr_core.learning.config import TrainingConfig
from iwr_core.learning.device import Compute
from iwr_core.learning.loader import batches
from iwr_core.learning.logs import Wandb, tensorboard_log, wandb_log
from iwr_core.learning.state import TrainingState
from iwr_core.learning.threads import fit_threads, sharing_cores

RESUME_FILE = "resume.safetensors"
SAVE_PERIOD_S = 60.0
LOG_PERIOD_STEPS = 50


# draw(rng, size, rows) returns those rows of a batch of that size, and reads only their frames.
Draw = Callable[[np.random.Generator, int, slice], Arrays]


@contextlib.contextmanager
def _deferred_interrupt() -> Iterator[threading.Event]:
    """Ctrl-C and SIGTERM set the event, so that the current step can be finished and saved."""
    interrupted = threading.Event()
    with contextlib.ExitStack() as restore:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                previous = signal.signal(number, lambda *_: interrupted.set())
                restore.callback(signal.signal, number, previous)
        yield interrupted


@contextlib.contextmanager
def _loss_log(
    folder: Path, first_step: int, wandb: Wandb | None
) -> Iterator[Callable[[dict[str, Tensor], int], float]]:
    """Yields `log(losses, step)`, which writes to the logs and returns the batch's loss."""

    def log(losses: dict[str, Tensor], step: int) -> float:
        totals = distributed.summed(np.array([value.item() for value in losses.values()]))
        values = dict(zip(losses, totals, strict=True))
        require(
            math.isfinite(values["loss"]),
            f"The loss is not finite at step {step}. Lower training.learning_rate.",
        )
        for write in writers:
            write(values, step)
        return values["loss"]

    with contextlib.ExitStack() as stack:
        logs = [tensorboard_log(folder, first_step), *([wandb_log(wandb, folder)] if wandb else [])]
        writers = list(map(stack.enter_context, logs)) if distributed.rank() == 0 else []
        yield log


@contextlib.contextmanager
def _background_saves(state: TrainingState, path: Path) -> Iterator[Callable[[], None]]:
    """Yields `save()`, which copies the state and leaves the writing to a thread.

    Saves never overlap. The next save, or the end of the block, waits and raises its error.
    """
    latest = Future[None]()
    latest.set_result(None)

    def save() -> None:
        nonlocal latest
        latest.result()
        latest = writer.submit(state.saver(path))

    with ThreadPoolExecutor(1) as writer:
        try:
            yield save
        finally:
            latest.result()


def train(
    model: Model,
    draw: Draw,
    config: TrainingConfig,
    seed: int,
    folder: Path,
    compute: Compute,
    title: str,
    keep_at: Mapping[int, Callable[[dict[str, Tensor]], None]] | None = None,
) -> None:
    """Trains `model` in place, resuming from `folder` if it can.

    `keep_at` maps a step to a function that gets the parameters after that step. The caller
    deletes RESUME_FILE once it has saved the result.
    """
    state, resume = TrainingState(model, config, compute), folder / RESUME_FILE
    if distributed.exists(resume):
        state.load(resume)
        logger.info(f"{title}: resuming at step {state.step:,} of {config.steps:,}")
    saved_s, note, rows = time.monotonic(), "", distributed.share(config.batch_size)

    def make(step: int) -> Arrays:
        return draw(np.random.default_rng([seed, step]), config.batch_size, rows)

    with (
        _loss_log(folder, state.step + 1, compute.wandb) as log,
        progress(title, config.steps, state.step) as advance,
        sharing_cores(),
        _deferred_interrupt() as interrupted,
        _background_saves(state, resume) as save,
        batches(make, range(state.step, config.steps), compute.device, compute.loaders) as made,
    ):
        for batch in made:
            fit_threads()
            noise_seed = int(np.random.SeedSequence([seed, state.step]).generate_state(1)[0])
            losses = state.take_step(batch, noise_seed)
            flags = interrupted.is_set(), time.monotonic() - saved_s >= SAVE_PERIOD_S
            stop, due = distributed.summed(np.array(flags, float))
            if stop or due or state.step % LOG_PERIOD_STEPS == 1 or state.step == config.steps:
                note = f"loss {log(losses, state.step):.4g}"
            advance(note=note)
            if keep_at and state.step in keep_at:
                distributed.on_rank_zero(lambda: keep_at[state.step](state.result()))
            if stop or due:
                distributed.on_rank_zero(save)
                saved_s = time.monotonic()
            if stop:
                raise KeyboardInterrupt
    model.load_state_dict(state.result())
    model.eval()
