# Four of ManiSkill's tasks for a Panda, from two cameras. It is frozen.
simulator: maniskill
preset: quick
scripted: {prior_episodes: 960, rooms: 24, seed: 0, demos_per_seed: true}
seeds: [0, 1]
trials: 25
reference: default

tasks:
  - {name: LiftPegUpright, num_demos: 5}
  - {name: PegInsertionSide, num_demos: 5}
  - {name: PullCubeTool, num_demos: 5}
  - {name: StackPyramid, num_demos: 5}

methods:
  - {name: default, no_preset: true}
  - {name: blind, learner: blind, seeds: [0]}
  - {name: release-2, release: 6dd99d7, seeds: [0]}
