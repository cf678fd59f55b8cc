# A test task of the benchmark `rooms`. It is frozen.
instruction: put the soap on the tray
success: >-
  Within the step limit, the soap lies still on the tray, with its centre inside the rim, and
  neither finger touches it.
subgoals:
  - lift the soap
  - put it on the tray
step_limit: 120

sim: {item: soap, place: tray, room: pantry}
