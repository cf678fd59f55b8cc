# The sweep `rooms`, from one demo.
extends: rooms

tasks:
  - {name: kitchen-corn, num_demos: 1}
  - {name: workshop-carrot, num_demos: 1}
  - {name: pantry-soap, num_demos: 1}
  - {name: garage-stack, num_demos: 1}
  - {name: canteen-eggplant, num_demos: 1}
  - {name: studio-drawer, num_demos: 1}
  - {name: cellar-push, num_demos: 1}
  - {name: laundry-wipe, num_demos: 1}

methods:
  - {name: default, no_preset: true}
