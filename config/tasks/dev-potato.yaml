# A development task, for the sweep `rooms-dev`. It is frozen.
instruction: put the potato in the pan
success: >-
  Within the step limit, the potato lies still in the pan, with its centre inside the rim, and
  neither finger touches it.
subgoals:
  - lift the potato
  - put it in the pan
step_limit: 120

sim: {item: potato, place: pan, room: office}
