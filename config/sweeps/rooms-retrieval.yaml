# What the prior, and the choice among its steps, add to the keypoint learner.
extends: rooms
name: rooms  # It shares that sweep's folder, so the default is not trained again.
suite: rooms-retrieval
preset: keypoints
seeds: [0]
reference: default

methods:
  - {name: default, no_preset: true}
  - {name: no-prior, rule: none}
  - {name: whole-prior, rule: all}
  - {name: l2, rule: l2}
