# A policy that was trained on Bridge, with the keys of openpi's examples.
arm: wx250s
cameras:
  - {name: main, key: observation/image, width_px: 224, height_px: 224, fit: stretch}
  - {name: null, key: observation/wrist_image}  # openpi's template needs one, so it gets a black one.
state:
  key: observation/state
  layout: [x, y, z, roll, pitch, yaw, opening]
actions:
  kind: motion  # Octo, OpenVLA and most others relabel Bridge so. With its raw actions, give commands.
  gripper: [1, 0]
  rate_hz: 5
