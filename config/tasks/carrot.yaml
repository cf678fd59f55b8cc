# The paper's Carrot task.
instruction: put the carrot in the sink
success: >-
  Within the step limit, the carrot lies still in the sink's basin, and neither finger touches it.
subgoals:
  - lift the carrot
  - put it in the sink
step_limit: 120

sim:
  item: carrot
  place: sink
  props:
    - {kind: carrot, x_m: [0.24, 0.34], y_m: [-0.125, -0.025], yaw_rad: [-0.3, 0.3]}
    - {kind: plate, x_m: [0.26, 0.30], y_m: [0.055, 0.07]}
    - {kind: bowl, x_m: [0.405, 0.42], y_m: [0.04, 0.07]}
