# A development task, for the sweep `rooms-dev`. It is frozen.
instruction: push the puck to the mark
success: >-
  Within the step limit, the puck stands still and upright with its centre within 2 cm of the
  mark's, and neither finger touches it.
subgoals:
  - push the puck 2 cm toward the mark
  - leave it on the mark
step_limit: 150

sim: {item: puck, place: mark, room: barn}
