# A test task of the benchmark `rooms`. It is frozen.
instruction: put the eggplant in the bowl, and the bowl in the dish rack
success: >-
  Within the step limit, the bowl stands still and upright in the dish rack with the eggplant in it,
  and no finger touches either.
subgoals:
  - lift the eggplant
  - put it in the bowl
  - carry the bowl to the dish rack
step_limit: 250

sim: {item: eggplant, place: bowl, then_to: rack, room: canteen}
