# The paper's Corn task.
instruction: put the corn on the plate
success: >-
  Within the step limit, the corn lies still on the plate, with its centre inside the rim,
  and neither finger touches it.
subgoals:
  - lift the corn
  - put it on the plate
step_limit: 100

sim:
  item: corn
  place: plate
  props:
    - {kind: corn, x_m: [0.24, 0.34], y_m: [-0.125, -0.025], yaw_rad: [-0.3, 0.3]}
    - {kind: plate, x_m: [0.26, 0.30], y_m: [0.055, 0.07]}
    - {kind: bowl, x_m: [0.405, 0.42], y_m: [0.04, 0.07]}
