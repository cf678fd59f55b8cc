"""DINOv2, frozen, from the model hub or from a folder."""

from typing import Any

from torch import Tensor

from iwr_core.common.errors import IwrError

_MEAN, _STD = (0.485, 0.456, 0.406), (0.229, 0.224, 0.225)  # ImageNet's colour statistics.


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
            reason = str(error).splitlines()[0]
    raise IwrError(
        f"{name} cannot be loaded as DINOv2 ({reason}). Check the network, or give a folder that "
        f"holds it as {key} in a preset. Or do without it, with the preset quick or lab."
    )


def normalised(images: Tensor) -> Tensor:
    """Takes (n, 3, height, width) images from 0 to 1."""
    mean, std = (images.new_tensor(values)[:, None, None] for values in (_MEAN, _STD))
    return (images - mean) / std
