# The same four tasks, from starts that are not the benchmark's. Try ideas here.
extends: simpler

tasks:
  - {name: dev-carrot, num_demos: 5}
  - {name: dev-spoon, num_demos: 5}
  - {name: dev-stack, num_demos: 5}
  - {name: dev-eggplant, num_demos: 5}

methods:
  - {name: default, no_preset: true}
  - {name: blind, learner: blind, seeds: [0], step_s: 0.2}
  - {name: warp, learner: warp, seeds: [1], step_s: 0.2}
