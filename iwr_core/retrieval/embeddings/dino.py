"""DINOv2, frozen, as STRAP uses it: the mean over its tokens and over the cameras."""

from torch import Tensor, nn

from iwr_core.common.errors import IwrError, require
from iwr_core.learning.backbones.blocks import Batch, to_float_images
from iwr_core.retrieval.embeddings.base import Embedding
from iwr_core.retrieval.embeddings.config import EmbeddingConfig

_MEAN, _STD = (0.485, 0.456, 0.406), (0.229, 0.224, 0.225)  # ImageNet's colour statistics.


def _pretrained(name: str) -> nn.Module:
    try:
        import transformers
    except ImportError:
        raise IwrError(
            "The embedding dino needs the transformers package. Run: pip install transformers"
        ) from None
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
        "holds it as embeddings.dino.model in a preset."
    )


class Dino(Embedding):
    trains = False
    needs_a_camera = True

    def __init__(self, config: EmbeddingConfig, state_size: int, action_size: int) -> None:
        super().__init__(config, state_size, action_size)
        side = config.vision.image_px
        require(side % 14 == 0, f"DINOv2 needs an image_px that is a multiple of 14, not {side}.")
        self.network = _pretrained(config.model)

    def features(self, batch: Batch) -> Tensor:
        images = (to_float_images(batch["images"]) + 1) / 2
        mean, std = (images.new_tensor(values)[:, None, None] for values in (_MEAN, _STD))
        tokens = self.network((images - mean) / std).last_hidden_state
        return tokens.unflatten(0, (len(batch["images"]), -1)).mean(dim=(1, 2))
