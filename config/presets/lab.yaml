# The default with CUDA: the paper's networks, with batches and schedules meant for one 12 GB card.
# It trains on a small part of the paper's samples, hence the higher learning rates.
# `lab-small` is this at a size that a CPU can train: score that after any change here.
extends: bridge

embedding:
  scale_states: true
  training:
    steps: 100000
    batch_size: 64
    learning_rate: 5e-4
    final_learning_rate: 1e-6
    warmup_steps: 500

embeddings:
  sailor: {training: {steps: 25000, batch_size: 16}}  # A sample has 30 frames.
  dino: {model: facebook/dinov2-small}

retrieval:
  fraction: 0.1

policy:
  horizon: 8
  scale_states: true
  diffusion: {predicts: actions, sampler: ddim, sampling_steps: 10}
  training: {steps: 20000, batch_size: 64, learning_rate: 5e-4, warmup_steps: 500, ema: true}
  execution: {executed_steps: 4}
