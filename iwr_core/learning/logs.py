"""Where a training's losses go: to TensorBoard, and on request to Weights & Biases."""

import contextlib
import dataclasses
import importlib
import importlib.util
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from iwr_core.common.errors import IwrError, as_typed, require
from iwr_core.common.files import digest

Log = Callable[[Mapping[str, float], int], object]  # It takes values by name, and the step.


@dataclasses.dataclass(frozen=True)
class Wandb:
    project: str
    settings: Mapping[str, Any] | None = None  # What the run's page shows as its configuration.

    def __post_init__(self) -> None:
        require(
            importlib.util.find_spec("wandb"),
            f"{as_typed('wandb')} needs the package wandb. Run: pip install wandb",
        )


@contextlib.contextmanager
def tensorboard_log(folder: Path, first_step: int) -> Iterator[Log]:
    from torch.utils.tensorboard import SummaryWriter

    with SummaryWriter(str(folder / "tensorboard"), purge_step=first_step) as board:
        yield lambda values, step: [board.add_scalar(*item, step) for item in values.items()]


@contextlib.contextmanager
def wandb_log(asked: Wandb, folder: Path) -> Iterator[Log]:
    """The same folder and settings give the same id, so a resumed training continues its run."""
    wandb = importlib.import_module("wandb")
    entity, _, project = asked.project.rpartition("/")
    try:
        run = wandb.init(
            entity=entity or None,
            project=project,
            name=folder.resolve().name,
            id=digest([str(folder.resolve()), asked.settings]),
            resume="allow",
            config=asked.settings,
            dir=folder,
            settings=wandb.Settings(console="off", quiet=True),
        )
    except wandb.Error as error:
        cause = str(error).partition("\n")[0]
        raise IwrError(
            f"Weights & Biases cannot start ({cause}). Run `wandb login`, or set "
            "WANDB_MODE=offline."
        ) from None
    with run:
        yield lambda values, step: run.log(dict(values), step=step)
