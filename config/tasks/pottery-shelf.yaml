# A test task of the benchmark `rooms-hard`. It is frozen.
instruction: put the tea on the shelf
success: >-
  Within the step limit, the tea lies still with its centre on the shelf, it fell less than 25 mm
  when it was let go, and neither finger touches it.
subgoals:
  - lift the tea
  - set it down on the shelf
step_limit: 190
start_state: [0.3, 0, 0.21, 0, 0, 0, 1]

sim: {item: tea, place: shelf, room: pottery, side_camera: true}
