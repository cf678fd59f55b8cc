"""The options of indexing, retrieval and training. None leaves the choice to the preset."""

from dataclasses import dataclass
from typing import Literal

from iwr_core.common.options import COUNT, Options, option
from iwr_core.learners.table import LEARNERS
from iwr_core.retrieval.embeddings.registry import NAMES


@dataclass(frozen=True, kw_only=True)
class ComputeOptions(Options):
    steps: int | None = option(None, "train each network for at most N steps", "N", within=COUNT)
    device: str | None = option(None, "cpu, cuda or cuda:N (default: CUDA if it is available)")
    micro_batch: int | None = option(
        None,
        "accumulate gradients over passes of at most N samples (default: as many as fit)",
        "N",
        within=COUNT,
        flag_only=True,
    )
    precision: Literal["float32", "bfloat16"] | None = option(
        None, "the training precision (default: bfloat16 if the GPU supports it)", flag_only=True
    )
    compile: bool = option(False, "compile the networks with torch.compile", flag_only=True)
    wandb: str | None = option(None, "also log to this Weights & Biases project", "PROJECT")


@dataclass(frozen=True, kw_only=True)
class IndexOptions(ComputeOptions):
    learner: str | None = option(
        None, f"one of {', '.join(LEARNERS)} (default: the first that suits the demos)", "NAME"
    )
    preset: str | None = option(
        None,
        "the network sizes and training schedule, as a shipped preset's name or a YAML file "
        "(default: the learner's)",
    )
    embedding: str | None = option(
        None,
        f"how steps are embedded for retrieval: {', '.join(NAMES)}, or the name of a learner "
        "that has its own (default: the preset's)",
        "NAME",
    )
    bandwidth: float | None = option(
        None,
        "the kernel's width, in multiples of Scott's factor (default: the preset's)",
        "C",
        flag_only=True,
    )


@dataclass(frozen=True, kw_only=True)
class SelectionOptions(Options):
    rule: str | None = option(
        None,
        "how the prior's steps are scored: iwr, iwr-auto, iwr-pca, iwr-phases, "
        "iwr-episodes, iwr-loo, iwr-batched, iwr-released, density, l2, lse, strap, random, all, "
        "or none, for the demos alone (default: the preset's)",
        "NAME",
    )
    fraction: float | None = option(
        None, "the fraction of the prior to keep (default: the preset's)", exclusive="amount"
    )
    count: int | None = option(
        None, "keep N steps of the prior", "N", within=COUNT, exclusive="amount", flag_only=True
    )
    threshold: float | None = option(
        None, "keep the steps that score above this", exclusive="amount", flag_only=True
    )
    resample: bool = option(
        False, "sample steps by importance weight instead of keeping the best", flag_only=True
    )


@dataclass(frozen=True, kw_only=True)
class TrainingOptions(IndexOptions, SelectionOptions):
    """Taken by `iwr teach`, `iwr retrieve`, and every graph with a trainer node."""

    name: str | None = option(
        None, "the name of the run or evaluation (default: from its settings)", exclusive="out"
    )
    num_demos: int | None = option(None, "train on the first N demos only", "N", within=COUNT)
    hold_out: int | None = option(
        None, "keep the last N demos out of training, for `iwr predict` to score", "N", within=COUNT
    )
    corrections: bool = option(False, "also train on the corrections kept during rollouts")
    init: str | None = option(None, "fine-tune this run, for a quarter of its steps", "RUN")
    seed: int = option(0, "the random seed of training or of the scenes", within=(0, 2**31 - 1))
