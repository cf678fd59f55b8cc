# SimplerEnv's four WidowX tasks, with its own starts, judge and step limits. It is frozen.
simulator: simpler
preset: quick
scripted: {prior_episodes: 960, rooms: 24, seed: 0, demos_per_seed: true}
seeds: [0, 1]
trials: 24
reference: default

tasks:
  - {name: carrot, num_demos: 5}
  - {name: spoon, num_demos: 5}
  - {name: stack, num_demos: 5}
  - {name: eggplant, num_demos: 5}

# An action of 0.2 s is one step of the benchmark, as published policies run. Ours last two by default.
methods:
  - {name: default, no_preset: true}
  - {name: blind, learner: blind, seeds: [0], step_s: 0.2}
  - {name: release-2, release: 6dd99d7, seeds: [0]}
  - {name: release-2-fast, release: 6dd99d7, seeds: [0], step_s: 0.2}
