"""A training step and a prediction, compared with LeRobot's Diffusion Policy of the same size.

python benchmarks/policy.py --lerobot PYTHON

PYTHON is an interpreter that has lerobot and diffusers. The network is the paper's: ResNet-18
at 224 px with 64 keypoints, two observations, and a U-Net of 256-512-1024 over 16 actions. Both
run on CUDA if their torch has it. IWR's times include its crop, its moving average, and the pixel
chain from the camera's JPEG files. LeRobot's start from tensors that are ready, and it has no
crop.
"""

import argparse
import dataclasses
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from harness import apart, median_s, run

SIDE_PX, HISTORY, HORIZON, SIZE, FEW_STEPS = 224, 2, 16, 7, 10


def iwr(batch_size: int) -> dict[str, float]:
    import torch

    from iwr_core import load_policy
    from iwr_core.common.files import file_digest
    from iwr_core.common.workspace import Workspace
    from iwr_core.data import pixels
    from iwr_core.data.store.scaling import Scale, Scaling
    from iwr_core.learners.checkpoint import PARAMETERS_FILE, Checkpoint, Inputs
    from iwr_core.learners.network.learner import Network
    from iwr_core.learning.device import Compute, pick_device
    from iwr_core.learning.state import TrainingState
    from iwr_core.learning.tensors import save_tensors
    from iwr_core.pipeline.runs.preset import changed, load_preset
    from iwr_core.policy.diffusion.model import DiffusionPolicy

    config = load_preset("lab", Workspace.at()).policy
    training = dataclasses.replace(config.training, batch_size=batch_size)
    # LeRobot's U-Net takes every feature of both observations as its condition.
    config = changed(
        config, horizon=HORIZON, condition_size=HISTORY * (128 + SIZE), training=training
    )
    model = DiffusionPolicy(config, SIZE, SIZE)
    batch = {
        "images": torch.randint(
            256, (batch_size, HISTORY, 1, SIDE_PX, SIDE_PX, 3), dtype=torch.uint8
        ),
        "states": torch.rand(batch_size, HISTORY, SIZE),
        "actions": torch.rand(batch_size, HORIZON, SIZE),
        "mask": torch.ones(batch_size, HORIZON, dtype=torch.bool),
    }
    state = TrainingState(model, training, Compute(pick_device()))
    results = {"train": median_s(lambda: state.take_step(batch, 0)["loss"].item(), 5)}
    with tempfile.TemporaryDirectory() as name:
        save_tensors(parameters := Path(name, PARAMETERS_FILE), model.state_dict())
        Checkpoint(
            task="",
            rig="",
            rate_hz=5,
            seed=0,
            config=config,
            sizes=(SIZE, SIZE),
            learner=config.learner.name,
            learner_version=config.learner.version,
            learned=Network(
                scaling=Scaling(state=Scale.identity(SIZE), action=Scale.identity(SIZE))
            ),
            inputs=Inputs(demos="", prior=None, selection=None),
            weights=file_digest(parameters),
        ).write(Path(name))
        policy = load_policy(name)
    frames = [
        pixels.encode(np.random.default_rng(0).integers(99, size=(480, 640, 3), dtype=np.uint8))
    ] * 2
    results["few"] = median_s(lambda: policy.predict(frames, np.zeros((HISTORY, SIZE))), 9)
    return results | {"parameters": sum(p.numel() for p in model.parameters())}


def lerobot(batch_size: int) -> dict[str, float]:
    import torch
    from lerobot.configs.types import FeatureType, PolicyFeature
    from lerobot.policies.diffusion.configuration_diffusion import DiffusionConfig
    from lerobot.policies.diffusion.modeling_diffusion import DiffusionPolicy

    device, image = "cuda" if torch.cuda.is_available() else "cpu", "observation.images.main"

    def policy_with(**sampling: Any) -> DiffusionPolicy:
        config = DiffusionConfig(
            input_features={
                image: PolicyFeature(FeatureType.VISUAL, (3, SIDE_PX, SIDE_PX)),
                "observation.state": PolicyFeature(FeatureType.STATE, (SIZE,)),
            },
            output_features={"action": PolicyFeature(FeatureType.ACTION, (SIZE,))},
            horizon=HORIZON,
            n_action_steps=8,
            down_dims=(256, 512, 1024),
            spatial_softmax_num_keypoints=64,
            use_group_norm=True,
            pretrained_backbone_weights=None,
            device=device,
            **sampling,
        )
        return DiffusionPolicy(config).to(device)

    batch = {
        image: torch.rand(batch_size, HISTORY, 3, SIDE_PX, SIDE_PX),
        "observation.state": torch.rand(batch_size, HISTORY, SIZE),
        "action": torch.rand(batch_size, HORIZON, SIZE),
        "action_is_pad": torch.zeros(batch_size, HORIZON, dtype=torch.bool),
    }
    policy = policy_with()
    optimiser = policy.config.get_optimizer_preset().build(policy.parameters())

    def step() -> float:
        loss, _ = policy({name: tensor.to(device) for name, tensor in batch.items()})
        loss.backward()
        optimiser.step()
        optimiser.zero_grad()
        return loss.item()

    def prediction_s(policy: DiffusionPolicy, repeats: int) -> float:
        seen = {name: batch[name][:1].to(device) for name in (image, "observation.state")}
        return median_s(lambda: policy.eval().predict_action_chunk(seen).cpu(), repeats)

    return {
        "train": median_s(step, 5),
        "few": prediction_s(
            policy_with(noise_scheduler_type="DDIM", num_inference_steps=FEW_STEPS), 9
        ),
        "default": prediction_s(policy, 3),
        "parameters": sum(p.numel() for p in policy.parameters()),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lerobot", type=Path, required=True, metavar="PYTHON")
    parser.add_argument("--batch", type=int, default=16, help="(default: 16)")
    arguments = parser.parse_args()
    ours, theirs = (
        apart(iwr, arguments.batch),
        apart(lerobot, arguments.batch, python=arguments.lerobot),
    )
    print(f"parameters: IWR {ours['parameters']:,}, LeRobot {theirs['parameters']:,}")
    for title, own, other in (
        (f"a training step of {arguments.batch}", "train", "train"),
        (f"a chunk, both with {FEW_STEPS} DDIM steps", "few", "few"),
        ("a chunk, LeRobot with its 100 DDPM steps", "few", "default"),
    ):
        ratio = theirs[other] / ours[own]
        print(f"{title}: IWR {ours[own]:.3f} s, LeRobot {theirs[other]:.3f} s, {ratio:.2f} times")


if __name__ == "__main__":
    run(main)
