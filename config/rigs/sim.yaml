# The simulated rig. docs/configuration.md lists every key and its default.
cameras:
  - {name: main, width_px: 256, height_px: 192, rate_hz: 10}
