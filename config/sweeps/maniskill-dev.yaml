# Four other tasks of ManiSkill's. Try ideas here.
extends: maniskill

tasks:
  - {name: StackCube, num_demos: 5}
  - {name: PlaceSphere, num_demos: 5}
  - {name: PushCube, num_demos: 5}
  - {name: PullCube, num_demos: 5}

methods:
  - {name: default, no_preset: true}
  - {name: blind, learner: blind, seeds: [0]}
  - {name: warp, learner: warp, seeds: [1]}
