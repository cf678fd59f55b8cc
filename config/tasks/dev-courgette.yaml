# A development task, for the sweep `rooms-dev`. It is frozen.
instruction: put the courgette in the bowl
success: >-
  Within the step limit, the courgette lies still in the bowl, with its centre inside the rim, and
  neither finger touches it.
subgoals:
  - lift the courgette
  - put it in the bowl
step_limit: 120

sim: {item: courgette, place: bowl, room: bakery}
