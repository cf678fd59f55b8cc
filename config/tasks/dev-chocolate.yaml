# A development task, for the sweep `rooms-dev`. It is frozen.
instruction: put the chocolate in the basket
success: >-
  Within the step limit, the chocolate lies still in the basket, with its centre inside the rim, and
  neither finger touches it.
subgoals:
  - lift the chocolate
  - put it in the basket
step_limit: 120

sim: {item: chocolate, place: basket, room: porch}
