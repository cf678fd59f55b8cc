# A test task of the benchmark `rooms`. It is frozen.
instruction: open the drawer, and put the battery in it
success: >-
  Within the step limit, the battery lies still in the drawer, and neither finger touches it.
subgoals:
  - open the drawer
  - lift the battery
  - put it in the drawer
step_limit: 250

sim: {item: battery, place: drawer, room: studio}
