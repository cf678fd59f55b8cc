# The paper's Eggplant task.
instruction: put the eggplant in the bowl, and the bowl in the dish rack
success: >-
  Within the step limit, the bowl stands still and upright in the dish rack with the eggplant in it,
  and no finger touches either.
subgoals:
  - lift the eggplant
  - put it in the bowl
  - carry the bowl to the dish rack
step_limit: 200

sim:
  item: eggplant
  place: bowl
  then_to: rack
  props:
    - {kind: eggplant, x_m: [0.21, 0.27], y_m: [-0.125, -0.045], yaw_rad: [-0.3, 0.3]}
    - {kind: bowl, x_m: [0.25, 0.29], y_m: [0.05, 0.07]}
    - {kind: rack, x_m: [0.40, 0.40], y_m: [-0.06, -0.06]}
