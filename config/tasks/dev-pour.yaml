# A development task, for the sweep `rooms-hard-dev`. It is frozen.
instruction: pour the beads from the scoop into the basin
success: >-
  Within the step limit, all seven beads lie still in the basin, and the scoop does not. The arm may
  still hold it.
subgoals:
  - lift the scoop
  - pour a bead into the basin
  - pour all of them
step_limit: 230
start_state: [0.3, 0, 0.21, 0, 0, 0, 1]

sim: {item: scoop, place: basin, room: nursery}
