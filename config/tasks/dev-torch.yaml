# A development task, for the sweep `rooms-hard-dev`. It is frozen.
instruction: park the torch in the bay, facing the yellow stripe
success: >-
  Within the step limit, the torch lies still and upright with its centre within 2 cm of the bay's,
  its orange end faces the stripe to within 25 degrees, and neither finger touches it.
subgoals:
  - lift the torch
  - park it, facing the stripe
step_limit: 190
start_state: [0.3, 0, 0.21, 0, 0, 0, 1]

sim: {item: torch, place: bay, room: parlour}
