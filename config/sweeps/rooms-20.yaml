# The sweep `rooms`, from 20 demos, on four of its tasks.
extends: rooms
seeds: [0]

tasks:
  - {name: kitchen-corn, num_demos: 20}
  - {name: pantry-soap, num_demos: 20}
  - {name: garage-stack, num_demos: 20}
  - {name: cellar-push, num_demos: 20}
