# A development task, for the sweep `rooms-dev`. It is frozen.
instruction: open the drawer, and put the cork in it
success: >-
  Within the step limit, the cork lies still in the drawer, and neither finger touches it.
subgoals:
  - open the drawer
  - lift the cork
  - put it in the drawer
step_limit: 250

sim: {item: cork, place: drawer, room: library}
