# A test task of the benchmark `rooms`. It is frozen.
instruction: wipe up the stain with the eraser
success: >-
  Within the step limit, the eraser, held in both fingers, has passed over every spot of the stain
  within 4 mm of the counter.
subgoals:
  - lift the eraser
  - wipe half of the stain
  - wipe all of it
step_limit: 200

sim: {item: eraser, place: stain, room: laundry}
