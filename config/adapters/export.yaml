# A policy that was trained on what `iwr export` wrote, with that data set's own keys.
cameras:
  - {name: main, key: observation.images.main, width_px: 256, height_px: 256, fit: stretch}
state:
  key: observation.state
instruction_key: task
actions:
  kind: motion
  gripper: [1, 0]
