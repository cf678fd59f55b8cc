# A test task of the benchmark `rooms`. It is frozen.
instruction: push the tin to the mark
success: >-
  Within the step limit, the tin stands still and upright with its centre within 2 cm of the mark's,
  and neither finger touches it.
subgoals:
  - push the tin 2 cm toward the mark
  - leave it on the mark
step_limit: 150

sim: {item: tin, place: mark, room: cellar}
