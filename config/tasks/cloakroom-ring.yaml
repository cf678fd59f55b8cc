# A test task of the benchmark `rooms-hard`. It is frozen.
instruction: hang the ring on the peg
success: >-
  Within the step limit, the ring hangs still with the peg through its hole, and neither finger
  touches it.
subgoals:
  - lift the ring
  - thread it on the peg
  - let it hang
step_limit: 190
start_state: [0.3, 0, 0.21, 0, 0, 0, 1]

sim: {item: ring, place: peg, room: cloakroom}
