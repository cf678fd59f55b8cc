# The default with CUDA: the paper's networks, with batches and schedules meant for one 12 GB card.
extends: bridge

embedding:
  training: {steps: 100000, batch_size: 64}

policy:
  horizon: 8
  scale_states: true
  diffusion: {sampler: ddim, sampling_steps: 10}
  training: {steps: 20000, batch_size: 64, warmup_steps: 500, ema: true}
  execution: {executed_steps: 4}
