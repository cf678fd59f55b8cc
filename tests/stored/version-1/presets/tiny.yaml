extends: quick
embedding:
  vision: {image_px: 32, keypoints: 2}
  widths: [8]
  latent_size: 2
  training: {steps: 4, batch_size: 4, warmup_steps: 1}
policy:
  vision: {image_px: 32, keypoints: 2}
  condition_size: 8
  diffusion: {widths: [8]}
  training: {steps: 4, batch_size: 4, warmup_steps: 1}
