# A development task, for the sweep `rooms-dev`. It is frozen.
instruction: put the radish in the bowl, and the bowl in the dish rack
success: >-
  Within the step limit, the bowl stands still and upright in the dish rack with the radish in it,
  and no finger touches either.
subgoals:
  - lift the radish
  - put it in the bowl
  - carry the bowl to the dish rack
step_limit: 250

sim: {item: radish, place: bowl, then_to: rack, room: scullery}
