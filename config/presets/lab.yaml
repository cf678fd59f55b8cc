# The default with CUDA: the paper's networks, with batches and schedules meant for one 12 GB card.
extends: bridge

embedding:
  training: {steps: 100000, batch_size: 64}

embeddings:
  sailor: {training: {steps: 25000, batch_size: 16}}  # A sample has 30 frames.
  dino: {model: facebook/dinov2-small}

policy:
  horizon: 8
  scale_states: true
  diffusion: {sampler: ddim, sampling_steps: 10}
  training: {steps: 20000, batch_size: 64, warmup_steps: 500, ema: true}
  execution: {executed_steps: 4}
