"""The noise schedule and its samplers, against diffusers' own."""

import pytest
import torch
from diffusers import DDIMScheduler, DDPMScheduler

from iwr_core.policy.diffusion.config import DiffusionConfig
from iwr_core.policy.diffusion.schedule import Schedule


def denoise(chunks, step):
    return 1.5 * (3 * chunks + step).sin()


@pytest.mark.parametrize("device", ["cpu", pytest.param("cuda", marks=pytest.mark.gpu)])
@pytest.mark.parametrize(("total", "taken"), [(100, 100), (100, 10), (100, 5), (1000, 8), (1, 1)])
@pytest.mark.parametrize(("predicts", "kind"), [("noise", "epsilon"), ("actions", "sample")])
@pytest.mark.parametrize(("sampler", "theirs"), [("ddim", DDIMScheduler), ("ddpm", DDPMScheduler)])
def test_sampling_and_noising_give_the_same_bits(
    sampler, theirs, predicts, kind, total, taken, device
):
    steps = {"noise_steps": total, "sampling_steps": taken}
    ours = Schedule(
        DiffusionConfig(network="mlp", widths=(8,), predicts=predicts, sampler=sampler, **steps)
    )
    oracle = theirs(
        total, beta_schedule="squaredcos_cap_v2", prediction_type=kind, timestep_spacing="trailing"
    )
    oracle.set_timesteps(taken)
    first, second, third = (torch.Generator(device).manual_seed(seed) for seed in (0, 0, 1))
    chunks = noise = torch.randn((total, 4, 7), generator=third, device=device)
    for step in oracle.timesteps.tolist():
        chunks = oracle.step(denoise(chunks, step), step, chunks, generator=first).prev_sample
    assert torch.equal(ours.sample(denoise, noise, second), chunks)
    every = torch.arange(total, device=device)
    assert torch.equal(ours.noised(chunks, noise, every), oracle.add_noise(chunks, noise, every))
