# A development task, for the sweep `rooms-dev`. It is frozen.
instruction: wipe up the stain with the scourer
success: >-
  Within the step limit, the scourer, held in both fingers, has passed over every spot of the stain
  within 4 mm of the counter.
subgoals:
  - lift the scourer
  - wipe half of the stain
  - wipe all of it
step_limit: 200

sim: {item: scourer, place: stain, room: shed}
