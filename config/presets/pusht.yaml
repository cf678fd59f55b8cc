# Push-T from the state. The history, the horizon and the executed steps are Diffusion Policy's.
extends: square

policy:
  history: 2
  horizon: 16
  condition_size: 256
  diffusion: {network: mlp, widths: [512, 512, 512], predicts: actions, sampling_steps: 10}
  training: {steps: 30000, batch_size: 256, learning_rate: 1e-3}
  execution: {executed_steps: 8}
