# Eight test tasks, each from 5 demos in a room that the prior never saw. Develop on `rooms-dev`.
preset: quick
scripted: {prior_episodes: 960, rooms: 24, seed: 0, demos_per_seed: true}
seeds: [0, 1, 2]
trials: 25
measured_delay: true

tasks:
  - {name: kitchen-corn, num_demos: 5}
  - {name: workshop-carrot, num_demos: 5}
  - {name: pantry-soap, num_demos: 5}
  - {name: garage-stack, num_demos: 5}
  - {name: canteen-eggplant, num_demos: 5}
  - {name: studio-drawer, num_demos: 5}
  - {name: cellar-push, num_demos: 5}
  - {name: laundry-wipe, num_demos: 5}

methods:
  - {name: default, no_preset: true}
  - {name: bc, seeds: [0, 1], rule: none}
  - {name: iwr, seeds: [0, 1], rule: iwr}
