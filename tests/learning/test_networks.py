import dataclasses
import platform

import cv2
import numpy as np
import pytest
import torch
from torch import nn

from iwr_core.common.workspace import Workspace
from iwr_core.learning import loop
from iwr_core.learning.augment import blur, crop, jitter
from iwr_core.learning.backbones.blocks import Noise, seeded
from iwr_core.learning.backbones.onednn import pack_convolutions
from iwr_core.learning.backbones.vision import ImageDecoder, ImageEncoder, trunk
from iwr_core.learning.config import TrainingConfig, VisionConfig
from iwr_core.learning.device import Compute
from iwr_core.pipeline.runs.preset import load_preset
from iwr_core.policy.diffusion.config import DiffusionConfig
from iwr_core.policy.diffusion.model import DiffusionPolicy
from iwr_core.retrieval.embeddings.br import BehaviorRetrieval

CPU = Compute(torch.device("cpu"))


def preset(name):
    return load_preset(name, Workspace.at())


def size(module):
    return sum(weight.numel() for weight in module.parameters())


def spots(rng, count, horizon):
    """A bright spot somewhere in the picture, and actions that lead to it."""
    at = rng.integers(4, 26, (count, 2))
    images = np.zeros((count, 1, 1, 32, 32, 3), np.uint8)
    for image, (row, column) in zip(images, at, strict=True):
        image[0, 0, row : row + 3, column : column + 3] = 255
    actions = np.zeros((count, horizon, 7), np.float32)
    actions[:, :, :2] = (at[:, None] - 15) / 14
    states, mask = np.zeros((count, 1, 7), np.float32), np.ones((count, horizon), bool)
    return {"images": images, "states": states, "actions": actions, "mask": mask}


def tensors(arrays):
    return {name: torch.from_numpy(array) for name, array in arrays.items()}


def test_the_bridge_preset_has_the_papers_sizes():
    bridge = preset("bridge")
    with torch.device("meta"):
        encoder = ImageEncoder(bridge.policy.vision)
        vae = BehaviorRetrieval(bridge.embedding, 7, 7)
    assert size(encoder.trunk) == 11_176_512  # ResNet-18 without its classifier
    assert 64e6 < size(DiffusionPolicy(bridge.policy, 7, 7).denoiser) < 67e6
    assert (encoder.size, vae.posterior.out_features) == (128, 2 * 32)
    assert (
        size(trunk(dataclasses.replace(bridge.policy.vision, network="resnet50"))[0]) == 23_508_032
    )


@pytest.mark.parametrize(("network", "side"), [("resnet18", 84), ("small", 50)])
def test_the_decoder_gives_any_size(network, side):
    decoder = ImageDecoder(4, VisionConfig(network=network, image_px=side, keypoints=4))
    assert decoder(torch.zeros(1, 4)).shape == (1, 3, side, side)


@pytest.mark.parametrize("network", ["resnet18", "resnet50"])
@pytest.mark.parametrize("stride", [4, 8, 16, 32])
def test_a_resnet_has_the_stride_and_widths_that_were_asked_for(network, stride):
    config = VisionConfig(
        network=network, image_px=64, keypoints=4, stride=stride, widths=(8, 8, 16, 24)
    )
    maps = trunk(config)[0](torch.zeros(1, 3, 64, 64))
    assert maps.shape == (1, 24 if network == "resnet18" else 96, 64 // stride, 64 // stride)
    decoder = ImageDecoder(4, config)
    assert decoder.trunk(decoder.seed(torch.zeros(1, 4))).shape == (1, 3, 64, 64)


def test_the_vaes_loss_sums_over_pixels_and_masks_padded_actions():
    config = dataclasses.replace(preset("quick").embedding, image_weight=1, horizon=4)
    model, batch = BehaviorRetrieval(config, 7, 7), tensors(spots(np.random.default_rng(0), 3, 4))
    for head in (
        model.to_images[0].trunk[-2],
        model.to_actions[0],
        model.to_states,
        model.posterior,
    ):
        nn.init.zeros_(head.weight)
        nn.init.zeros_(head.bias)
    nn.init.constant_(model.posterior.bias[: config.latent_size], 2)
    batch["actions"][:], batch["states"][:], batch["mask"][:, 3] = 1, 2, False
    losses = {name: value.item() for name, value in model(batch, Noise(0, CPU.device, 3)).items()}
    expected = {
        "image": 32 * 32 * 3 / 4,
        "action": 3 * 7,
        "state": 7 * 4,
        "kl": 2 * config.latent_size,
    }
    expected["loss"] = 768 + 21 + 28 + 1e-4 * expected["kl"]
    assert losses == pytest.approx(expected)
    assert model.embed(batch).tolist() == [[2] * config.latent_size + [1] * 7] * 3


def test_a_crop_is_the_square_that_was_asked_for():
    ramp = torch.arange(8.0).expand(1, 1, 8, 8)
    right_half = crop(ramp, torch.tensor([0.5]), torch.tensor([[1.0, 0.0]]))
    assert right_half[0, 0, 0].tolist() == pytest.approx(
        [3.75, 4.25, 4.75, 5.25, 5.75, 6.25, 6.75, 7]
    )


def test_jitter_and_blur_change_what_they_name():
    red = torch.tensor([0.4, -0.6, -0.6]).view(1, 3, 1, 1).expand(1, 3, 4, 4)

    def colour(*amounts):
        return jitter(red, torch.tensor([amounts]))[0, :, 0, 0].tolist()

    assert colour(0.0, 0, 0, 0) == pytest.approx([0.4, -0.6, -0.6], abs=1e-5)
    assert colour(-0.5, 0, 0, 0) == pytest.approx([-0.3, -0.8, -0.8], abs=1e-5)
    assert colour(0.0, 0, -1, 0) == pytest.approx([-0.301] * 3, abs=1e-5)
    assert np.argmin(colour(0.0, 0, 0, 0.5)) == 0  # cyan
    image = np.random.default_rng(0).random((6, 6, 3), np.float32)
    ours = blur(torch.from_numpy(image).permute(2, 0, 1)[None])[0].permute(1, 2, 0)
    assert ours.numpy() == pytest.approx(cv2.GaussianBlur(image, (3, 3), 1.5), abs=1e-5)


def small_policy(task_size=0, **diffusion):
    config = dataclasses.replace(
        preset("quick").policy,
        vision=VisionConfig(network="small", image_px=32, keypoints=4),
        horizon=4,
        crop=(1.0, 1.0),
        task_size=task_size,
        cameras=() if task_size else ("main",),
        diffusion=DiffusionConfig(**diffusion),
    )
    with seeded(0):
        return DiffusionPolicy(config, 7, 7, tasks=3)


@pytest.mark.parametrize(
    "diffusion",
    [
        {"network": "mlp", "widths": (64,), "predicts": "actions", "sampling_steps": 5},
        {
            "network": "unet",
            "widths": (32, 32),
            "predicts": "noise",
            "sampler": "ddpm",
            "sampling_steps": 100,
        },
    ],
    ids=["quick", "the paper's"],
)
def test_the_policy_learns_to_look(tmp_path, diffusion):
    model = small_policy(**diffusion)
    config = TrainingConfig(
        steps=800, batch_size=32, learning_rate=1e-3, final_learning_rate=0, ema=True
    )
    loop.train(model, lambda rng, count, _: spots(rng, count, 4), config, 0, tmp_path, CPU, "")
    batch = tensors(spots(np.random.default_rng(1), 64, 4))
    errors = (model.sample(batch, torch.Generator().manual_seed(0)) - batch["actions"])[..., :2]
    assert errors.abs().mean() < 0.15  # One that is blind is off by 0.39 at best.


def test_packing_the_unets_convolutions_changes_no_chunk():
    model = small_policy(network="unet", widths=(16, 32), sampling_steps=2).eval()
    batch = tensors(spots(np.random.default_rng(0), 3, 4))
    plain = model.sample(batch, torch.Generator().manual_seed(0))
    pack_convolutions(model)
    assert any(isinstance(part, nn.Conv1d) for part in model.modules()) == (
        platform.machine() != "x86_64"
    )
    torch.testing.assert_close(
        model.sample(batch, torch.Generator().manual_seed(0)), plain, atol=1e-3, rtol=0
    )


def test_masked_actions_do_not_count():
    model = small_policy(network="mlp", widths=(16,), predicts="actions")
    nn.init.zeros_(model.denoiser.head.weight)
    nn.init.zeros_(model.denoiser.head.bias)
    batch = tensors(spots(np.random.default_rng(0), 2, 4))
    batch["actions"][:, :3], batch["actions"][:, 3], batch["mask"][:, 3] = 0.5, 1, False
    assert model(batch, Noise(0, CPU.device, 2))["loss"].item() == pytest.approx(0.25)


def test_with_nothing_else_to_go_by_the_policy_acts_on_its_task_id(tmp_path):
    def by_task(rng, count, _=None):
        batch = spots(rng, count, 4) | {"tasks": rng.integers(3, size=count)}
        batch["actions"][:] = (batch["tasks"][:, None, None] - 1) * 0.8
        return batch | {"images": batch["images"][:, :, :0]}

    model = small_policy(task_size=4, network="mlp", widths=(32,), predicts="actions")
    config = TrainingConfig(steps=200, batch_size=32, learning_rate=3e-3, final_learning_rate=0)
    loop.train(model, by_task, config, 0, tmp_path, CPU, "")
    batch = tensors(by_task(np.random.default_rng(1), 30))
    assert (model.sample(batch, torch.Generator()) - batch["actions"]).abs().mean() < 0.1
