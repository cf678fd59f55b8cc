extends: sim
cameras: [{width_px: 48, height_px: 32, rate_hz: 10}]
step_hz: 1
control_hz: 20
