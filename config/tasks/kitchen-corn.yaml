# A test task of the benchmark `rooms`. It is frozen.
instruction: put the corn on the plate
success: >-
  Within the step limit, the corn lies still on the plate, with its centre inside the rim, and
  neither finger touches it.
subgoals:
  - lift the corn
  - put it on the plate
step_limit: 120

sim: {item: corn, place: plate, room: kitchen}
