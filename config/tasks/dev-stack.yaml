# A development task, for the sweep `rooms-dev`. It is frozen.
instruction: put the green block on the pink block
success: >-
  Within the step limit, the green block rests on the pink block, their centres are within 8 mm of
  each other seen from above, and no finger touches either.
subgoals:
  - lift the green block
  - stack it on the pink block
step_limit: 150

sim: {item: green-block, place: pink-block, room: attic}
