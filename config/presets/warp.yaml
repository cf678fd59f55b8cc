# Fits the demos' path to the objects that it sees. It has no network, so it uses no size below.
extends: blind

policy:
  type: warp
  horizon: 3
  execution: {executed_steps: 3}
  warp: {frames: 20}
