# A test task of the benchmark `rooms`. It is frozen.
instruction: put the carrot in the pot
success: >-
  Within the step limit, the carrot lies still in the pot, with its centre inside the rim, and
  neither finger touches it.
subgoals:
  - lift the carrot
  - put it in the pot
step_limit: 120

sim: {item: carrot, place: pot, room: workshop}
