# A test task of the benchmark `rooms-hard`. It is frozen.
instruction: park the truck in the bay, facing the yellow stripe
success: >-
  Within the step limit, the truck lies still and upright with its centre within 2 cm of the bay's,
  its white end faces the stripe to within 25 degrees, and neither finger touches it.
subgoals:
  - lift the truck
  - park it, facing the stripe
step_limit: 190
start_state: [0.3, 0, 0.21, 0, 0, 0, 1]

sim: {item: truck, place: bay, room: museum}
