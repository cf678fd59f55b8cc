# A development task, for the sweep `rooms-hard-dev`. It is frozen.
instruction: hang the bangle on the peg
success: >-
  Within the step limit, the bangle hangs still with the peg through its hole, and neither finger
  touches it.
subgoals:
  - lift the bangle
  - thread it on the peg
  - let it hang
step_limit: 190
start_state: [0.3, 0, 0.21, 0, 0, 0, 1]

sim: {item: bangle, place: peg, room: arcade}
