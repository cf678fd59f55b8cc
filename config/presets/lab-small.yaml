# `lab`, shrunk in size alone, so that its networks can be trained and scored on a CPU.
extends: lab

embedding:
  vision: {image_px: 32, stride: 8, widths: [8, 16, 16, 32], keypoints: 16}
  widths: [128, 128]
  training: {steps: 1500, batch_size: 32, warmup_steps: 50}

embeddings:
  sailor: {widths: [128], training: {steps: 1000, batch_size: 8}}
  byol: {widths: [256], training: {steps: 1500}}
  dino: {vision: {image_px: 56}}

policy:
  vision: {image_px: 64, stride: 8, widths: [16, 16, 32, 32], keypoints: 16}
  diffusion: {widths: [32, 32, 64]}
  training: {steps: 5000, batch_size: 32, warmup_steps: 100}
