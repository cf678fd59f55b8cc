"""Diffusion Policy: observations to a condition, and noise to a chunk of scaled actions."""

from typing import Any

import torch
from diffusers import DDIMScheduler, DDPMScheduler
from torch import Tensor, nn
from torch.nn import functional

from iwr_core.learning.blocks import Batch, randn_like, to_float_images
from iwr_core.learning.loop import Model
from iwr_core.learning.vision import ImageEncoder
from iwr_core.policy.config import PolicyConfig
from iwr_core.policy.denoisers import STEP_SIZE, ResidualMlp, StepEncoder, UNet


def crop(images: Tensor, sides: Tensor, offsets: Tensor) -> Tensor:
    """A square from each of (n, channels, side, side), stretched back to the full size.

    `sides` (n,) are shares of the image. `offsets` (n, 2) run from -1 to 1, edge to edge.
    """
    count = images.shape[-1]
    centres = (2 * torch.arange(count, device=images.device) + 1) / count - 1  # of the pixels
    x, y = (offsets * (1 - sides[:, None])).T[..., None] + sides[:, None] * centres
    grid = torch.stack(torch.broadcast_tensors(x[:, None, :], y[:, :, None]), dim=3)
    cropped = functional.grid_sample(images, grid, padding_mode="border", align_corners=False)
    return cropped.contiguous(memory_format=torch.channels_last)


class DiffusionPolicy(Model):
    def __init__(self, config: PolicyConfig, state_size: int, action_size: int) -> None:
        super().__init__()
        self.config, self._action_size = config, action_size
        diffusion, size = config.diffusion, config.condition_size + STEP_SIZE
        encoders = [ImageEncoder(config.vision) for _ in config.cameras]
        self.vision = nn.ModuleList(encoders)
        seen_size = config.history * (sum(encoder.size for encoder in encoders) + state_size)
        self.observe = nn.Linear(seen_size, config.condition_size)
        self.denoiser: nn.Module
        if diffusion.network == "unet":
            self.step_encoder = StepEncoder(hidden=4 * STEP_SIZE)
            self.denoiser = UNet(action_size, size, diffusion.widths)
        else:
            self.step_encoder = StepEncoder(hidden=STEP_SIZE)
            self.denoiser = ResidualMlp(config.horizon * action_size, size, diffusion.widths)
        scheduler: Any = DDIMScheduler if diffusion.sampler == "ddim" else DDPMScheduler
        self.scheduler = scheduler(
            num_train_timesteps=diffusion.noise_steps,
            beta_schedule="squaredcos_cap_v2",
            prediction_type="epsilon" if diffusion.predicts == "noise" else "sample",
            clip_sample=True,
            timestep_spacing="trailing",  # So that sampling starts at the step that is pure noise.
        )
        self.scheduler.set_timesteps(diffusion.sampling_steps)

    def _cropped(self, frames: Tensor, generator: torch.Generator | None) -> Tensor:
        """With a generator the crop is random, and shared by a sample's frames. Else, centred."""
        images, (low, high) = to_float_images(frames.flatten(0, 1)), self.config.crop
        if low == 1:
            return images
        draws = images.new_full((len(frames), 3), 0.5)
        if generator is not None:
            draws.uniform_(generator=generator)
        draws = draws.repeat_interleave(self.config.history, dim=0)
        return crop(images, low + (high - low) * draws[:, 0], 2 * draws[:, 1:] - 1)

    def _condition(self, batch: Batch, generator: torch.Generator | None) -> Tensor:
        features = [
            encoder(self._cropped(frames, generator)).view(len(frames), -1)
            for encoder, frames in zip(self.vision, batch["images"].unbind(dim=2), strict=True)
        ]
        return self.observe(torch.cat([*features, batch["states"].flatten(1)], dim=1))

    def _denoise(self, chunks: Tensor, steps: Tensor, condition: Tensor) -> Tensor:
        return self.denoiser(chunks, torch.cat([self.step_encoder(steps), condition], dim=1))

    def losses(self, batch: Batch, generator: torch.Generator) -> dict[str, Tensor]:
        condition, actions = self._condition(batch, generator), batch["actions"]
        count = self.config.diffusion.noise_steps
        steps = torch.randint(count, (len(actions),), generator=generator, device=actions.device)
        noise = randn_like(actions, generator)
        output = self._denoise(self.scheduler.add_noise(actions, noise, steps), steps, condition)
        wanted = noise if self.config.diffusion.predicts == "noise" else actions
        errors = (output - wanted).square().mean(dim=2)
        return {"loss": (errors * batch["mask"]).sum() / batch["mask"].sum()}

    @torch.inference_mode()
    def sample(self, batch: Batch, generator: torch.Generator) -> Tensor:
        """(n, horizon, actions), in [-1, 1]."""
        condition = self._condition(batch, None)
        shape = len(condition), self.config.horizon, self._action_size
        chunks = randn_like(condition.new_empty(shape), generator)
        for step in self.scheduler.timesteps.tolist():
            output = self._denoise(chunks, condition.new_full(shape[:1], step), condition)
            chunks = self.scheduler.step(output, step, chunks, generator=generator).prev_sample
        return chunks.clamp(-1, 1)
