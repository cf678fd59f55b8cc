# A test task of the benchmark `rooms`. It is frozen.
instruction: put the red block on the blue block
success: >-
  Within the step limit, the red block rests on the blue block, their centres are within 8 mm of
  each other seen from above, and no finger touches either.
subgoals:
  - lift the red block
  - stack it on the blue block
step_limit: 150

sim: {item: red-block, place: blue-block, room: garage}
