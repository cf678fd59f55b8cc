# robomimic's Square from the state alone, with networks that train in minutes on a CPU.
extends: quick

embedding:
  cameras: []
  latent_size: 16  # This and the horizon are the paper's.
  horizon: 1
  training: {steps: 8000, batch_size: 128}

policy:
  cameras: []
  history: 1
  horizon: 8
  training: {steps: 12000, batch_size: 128}
  execution: {executed_steps: 4}
