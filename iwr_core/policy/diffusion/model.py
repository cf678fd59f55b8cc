"""Diffusion Policy, which denoises a chunk of scaled actions, conditioned on the observations."""

import torch
from torch import Tensor, nn

from iwr_core.learning.augment import crop
from iwr_core.learning.backbones.blocks import Batch, Noise, to_float_images
from iwr_core.learning.backbones.onednn import pack_convolutions
from iwr_core.learning.backbones.vision import CameraEncoders
from iwr_core.policy.config import PolicyConfig
from iwr_core.policy.diffusion.denoisers import STEP_SIZE, ResidualMlp, StepEncoder, UNet
from iwr_core.policy.diffusion.schedule import Schedule
from iwr_core.policy.model import PolicyModel


class DiffusionPolicy(PolicyModel):
    def __init__(
        self, config: PolicyConfig, state_size: int, action_size: int, tasks: int = 1
    ) -> None:
        super().__init__(config, state_size, action_size)
        assert config.diffusion is not None  # PolicyConfig requires it for this type.
        self._diffusion = diffusion = config.diffusion
        size = config.condition_size + STEP_SIZE
        self.vision = CameraEncoders(config.vision, len(config.cameras))
        self.tasks = nn.Embedding(tasks, config.task_size) if config.task_size else None
        seen_size = config.history * (self.vision.size + state_size) + config.task_size
        self.observe = nn.Linear(seen_size, config.condition_size)
        self.denoiser: nn.Module
        if diffusion.network == "unet":
            self.step_encoder = StepEncoder(hidden=4 * STEP_SIZE)
            self.denoiser = UNet(action_size, size, diffusion.widths)
        else:
            self.step_encoder = StepEncoder(hidden=STEP_SIZE)
            self.denoiser = ResidualMlp(config.horizon * action_size, size, diffusion.widths)
        self._schedule = Schedule(diffusion)

    def _cropped(self, frames: Tensor, noise: Noise | None) -> Tensor:
        """In training, a sample's frames share one random crop. Without noise, it is centred."""
        images, (low, high) = to_float_images(frames), self.config.crop
        if low == 1:
            return images
        draws = noise.uniform(3) if noise else images.new_full((len(frames), 3), 0.5)
        draws = draws.repeat_interleave(self.config.history, dim=0)
        return crop(images, low + (high - low) * draws[:, 0], 2 * draws[:, 1:] - 1)

    def _condition(self, batch: Batch, noise: Noise | None) -> Tensor:
        views = (self._cropped(frames, noise) for frames in batch["images"].unbind(dim=2))
        states = batch["states"].flatten(1)
        seen = [features.view(len(states), -1) for features in self.vision.features(views)]
        task = [self.tasks(batch["tasks"])] if self.tasks else []
        return self.observe(torch.cat([*seen, states, *task], dim=1))

    def _denoise(self, chunks: Tensor, steps: Tensor, condition: Tensor) -> Tensor:
        return self.denoiser(chunks, torch.cat([self.step_encoder(steps), condition], dim=1))

    def forward(self, batch: Batch, noise: Noise) -> dict[str, Tensor]:
        condition, actions = self._condition(batch, noise), batch["actions"]
        steps = (noise.uniform() * self._diffusion.noise_steps).long()
        added = noise.normal(*actions.shape[1:])
        output = self._denoise(self._schedule.noised(actions, added, steps), steps, condition)
        wanted = added if self._diffusion.predicts == "noise" else actions
        errors = (output - wanted).square().mean(dim=2)
        return {"loss": (errors * batch["mask"]).sum() / batch["mask"].sum()}

    def optimise_for_inference(self) -> None:
        pack_convolutions(self)

    def sample(self, batch: Batch, generator: torch.Generator) -> Tensor:
        condition = self._condition(batch, None)
        shape = len(condition), self.config.horizon, self.action_size

        def denoise(chunks: Tensor, step: int) -> Tensor:
            return self._denoise(chunks, condition.new_full(shape[:1], step), condition)

        noise = torch.randn(shape, generator=generator, device=condition.device)
        return self._schedule.sample(denoise, noise, generator).clamp(-1, 1)
