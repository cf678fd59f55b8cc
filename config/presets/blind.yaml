# The baseline that replays the demos' mean path. It has no network, so it uses no size below.
embedding: {name: keypoints, cameras: [], horizon: 1}
retrieval: {rule: none}

policy:
  type: blind
  cameras: []
  history: 1
  horizon: 1
  execution: {executed_steps: 1}
  vision: {network: small, image_px: 64, keypoints: 1}
  training: {steps: 1, batch_size: 1, learning_rate: 1e-3}
