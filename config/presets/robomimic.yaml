# The paper's settings for robomimic's Square. What is not here is as for Bridge.
extends: bridge

embedding:
  vision: {image_px: 84}
  latent_size: 16
  horizon: 1
  scale_states: true
  training: {steps: 200000}

retrieval:
  fraction: 0.3

policy:
  vision: {image_px: 84}
  cameras: [main, wrist]
  scale_states: true
