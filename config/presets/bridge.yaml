# The paper's settings for Bridge. They take days on one large GPU.
embedding:
  name: br
  vision: {network: resnet18, image_px: 224, keypoints: 64}
  widths: [512, 512]
  latent_size: 32
  horizon: 4
  append_action: true
  image_weight: 1
  kl_weight: 1e-4
  training: {steps: 400000, batch_size: 256, learning_rate: 1e-4}

embeddings:  # What differs from the above, for each --embedding.
  flow: {flow_steps: 8}
  sailor:
    horizon: 10
    widths: [300, 400]
    append_action: false
    skill: {lstm_size: 400, time_weight: 1e-6, time_steps: 50}
    training: {steps: 200000}
  byol:
    vision: {network: resnet50}
    widths: [4096]
    latent_size: 64
    append_action: false
    training: {steps: 100000, learning_rate: 3e-4}
  dino:
    model: facebook/dinov2-base
    vision: {image_px: 224}
    append_action: false

retrieval:
  rule: iwr
  bandwidth: 4
  fraction: 0.01  # Not in the paper; this is the default of its authors' code.

policy:
  vision: {network: resnet18, image_px: 224, keypoints: 64}
  history: 2
  horizon: 16
  condition_size: 128
  crop: [0.85, 1.0]
  demo_share: 0.5
  diffusion:
    network: unet
    widths: [256, 512, 1024]
    predicts: noise
    noise_steps: 100
    sampler: ddpm
    sampling_steps: 100
  training:
    steps: 100000
    batch_size: 256
    learning_rate: 1e-4
    final_learning_rate: 1e-6
    warmup_steps: 1000
    weight_decay: 1e-6
    ema: false
  execution: {mode: stop-and-think, executed_steps: 8, step_s: 0.4}
