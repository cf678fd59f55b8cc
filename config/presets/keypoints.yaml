# Finds where each stage of the task ends, and learns to move relative to those keypoints.
embedding:
  name: keypoints  # Any other --embedding has the settings of quick or lab.
  cameras: []
  horizon: 4
  append_action: false

retrieval:
  rule: iwr-phases
  bandwidth: 1
  fraction: 0.1

policy:
  type: keypoints
  cameras: []  # The keypoints come from the main camera. Name it here to give the policy its frames too.
  vision: {network: small, image_px: 64, keypoints: 16}
  history: 1
  horizon: 4
  condition_size: 128
  demo_share: 0.2
  diffusion: {network: mlp, widths: [256, 256, 256], predicts: actions, sampling_steps: 5}
  keypoints:
    pretraining:
      steps: 8000
      batch_size: 256
      learning_rate: 2e-3
      final_learning_rate: 1e-5
      warmup_steps: 200
      weight_decay: 1e-4
  training: {steps: 600, batch_size: 128, learning_rate: 5e-4, final_learning_rate: 1e-5, warmup_steps: 20}
  execution: {executed_steps: 3}
