# A development task, for the sweep `rooms-hard-dev`. It is frozen.
instruction: put the matchbox on the shelf
success: >-
  Within the step limit, the matchbox lies still with its centre on the shelf, it fell less than 25
  mm when it was let go, and neither finger touches it.
subgoals:
  - lift the matchbox
  - set it down on the shelf
step_limit: 190
start_state: [0.3, 0, 0.21, 0, 0, 0, 1]

sim: {item: matchbox, place: shelf, room: greenhouse, side_camera: true}
