# A test task of the benchmark `rooms-hard`. It is frozen.
instruction: pour the beads from the cup into the basin
success: >-
  Within the step limit, all seven beads lie still in the basin, and the cup does not. The arm may
  still hold it.
subgoals:
  - lift the cup
  - pour a bead into the basin
  - pour all of them
step_limit: 230
start_state: [0.3, 0, 0.21, 0, 0, 0, 1]

sim: {item: cup, place: basin, room: bistro}
