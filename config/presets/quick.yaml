# The default without CUDA: small networks that train in minutes on a laptop's CPU.
embedding:
  name: br
  vision: {network: small, image_px: 32, keypoints: 16}
  widths: [256, 256]
  latent_size: 32
  horizon: 8
  scale_states: true
  training: {steps: 2000, batch_size: 64, learning_rate: 2e-3, final_learning_rate: 1e-5, warmup_steps: 50}

embeddings:  # What differs from the above, for each --embedding.
  flow: {flow_steps: 4}
  sailor:
    widths: [128]
    append_action: false
    skill: {lstm_size: 64, prior_widths: [128], time_widths: [64]}
    training: {steps: 1000, batch_size: 32}
  byol: {append_action: false, training: {steps: 1000}}
  dino: {vision: {image_px: 56}, append_action: false}

retrieval:
  fraction: 0.3
  strap: {least_steps: 8, padding: 2}

policy:
  vision: {network: small, image_px: 64, keypoints: 16}
  history: 1
  horizon: 4  # A kept step brings this many actions along, wanted or not.
  condition_size: 128
  crop: [0.95, 1.0]
  scale_states: true
  demo_share: 0.2  # At the paper's 0.5, a network this small learns five demos by heart.
  diffusion: {network: mlp, widths: [256, 256, 256], predicts: actions, sampling_steps: 5}
  training:
    steps: 8000
    batch_size: 64
    learning_rate: 2e-3
    final_learning_rate: 1e-5
    warmup_steps: 200
    weight_decay: 1e-4
    ema: true
  execution: {executed_steps: 3}
