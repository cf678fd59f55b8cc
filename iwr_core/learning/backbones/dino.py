"""DINOv2, frozen, from the model hub or from a folder."""

import tempfile
from pathlib import Path
from typing import Any

import safetensors.torch
from torch import Tensor

from iwr_core.common.errors import IwrError

_MEAN, _STD = (0.485, 0.456, 0.406), (0.229, 0.224, 0.225)  # ImageNet's colour statistics.
# A checkpoint of version 2 has these names, if a recent transformers wrote it.
_NAMES_IN_VERSION_2 = {
    "attention.q_proj": "attention.attention.query",
    "attention.k_proj": "attention.attention.key",
    "attention.v_proj": "attention.attention.value",
    "attention.o_proj": "attention.output.dense",
}


def pretrained(name: str, key: str) -> Any:
    """`key` is where a preset names the model."""
    import transformers  # It takes seconds to load, and most commands never need it.

    transformers.logging.disable_progress_bar()
    for only_local in (True, False):  # Once it is downloaded, it needs no network.
        try:
            config = transformers.AutoConfig.from_pretrained(
                name, local_files_only=only_local, trust_remote_code=False
            )
            if config.model_type.startswith("dinov2"):
                return transformers.AutoModel.from_pretrained(
                    name, local_files_only=only_local, use_safetensors=True, trust_remote_code=False
                )
            reason = f"it is a {config.model_type}"
        except (OSError, ValueError) as error:
            reason = _first_cause(error)
    raise IwrError(
        f"{name} cannot be loaded as DINOv2 ({reason}). Check the network, or give a folder that "
        f"holds it as {key} in a preset. Or do without it, with the preset quick or lab."
    )


def _first_cause(error: BaseException) -> str:
    """transformers replaces a proxy's or the network's error by a guess of its own."""
    is_a_guess = str(error).startswith("Can't load")
    return str((is_a_guess and error.__context__) or error).partition("\n")[0]


def as_published(network: Any) -> dict[str, Tensor]:
    """Its parameters under the hub's names. transformers' own change from version to version."""
    with tempfile.TemporaryDirectory() as folder:
        network.save_pretrained(folder)
        files = Path(folder).glob("*.safetensors")
        return {
            n: t for file in files for n, t in safetensors.torch.load(file.read_bytes()).items()
        }


def from_published(settings: dict[str, Any], tensors: dict[str, Tensor]) -> Any:
    import transformers

    transformers.logging.disable_progress_bar()
    for own, published in _NAMES_IN_VERSION_2.items():
        tensors = {name.replace(own, published): tensor for name, tensor in tensors.items()}
    config = transformers.AutoConfig.for_model(**settings)
    network, report = transformers.MODEL_MAPPING[type(config)].from_pretrained(
        None, config=config, state_dict=tensors, output_loading_info=True
    )
    if report["missing_keys"]:
        raise KeyError(report["missing_keys"])
    return network


def normalised(images: Tensor) -> Tensor:
    """Takes (n, 3, height, width) images from 0 to 1."""
    mean, std = (images.new_tensor(values)[:, None, None] for values in (_MEAN, _STD))
    return (images - mean) / std
