# The paper's settings for LIBERO. What is not here is as for Bridge.
extends: bridge

embedding:
  vision: {image_px: 128, keypoints: 128}
  cameras: [main, wrist]
  widths: [1024, 1024]
  horizon: 16
  history: 2
  state_width: 512
  action_transformer: {width: 256, heads: 4, layers: 2, outputs: 8}
  append_action: false
  scale_states: true
  image_weight: 0.01
  training: {steps: 200000}

retrieval:
  fraction: 0.025

policy:
  vision: {image_px: 128}
  cameras: [main, wrist]
  condition_size: 256
  task_size: 32
  scale_states: true
