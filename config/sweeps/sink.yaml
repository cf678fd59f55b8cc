# The paper's three real tasks, in the simulator and from images, against one varied prior.
preset: quick
scripted: {prior_episodes: 1200, seed: 0}
seeds: [0, 1, 2]
trials: 50

tasks:
  - {name: corn, num_demos: 5}
  - {name: carrot, num_demos: 10}
  - {name: eggplant, num_demos: 20}

methods:
  - {name: bc, rule: none}
  - {name: all, rule: all}
  - {name: random, rule: random}
  - {name: br, rule: l2}
  - {name: iwr, rule: iwr}
  - {name: sr, tasks: [corn], embedding: sailor, rule: l2}
  - {name: sr-iwr, tasks: [corn], embedding: sailor, rule: iwr}
  - {name: fr, tasks: [corn], embedding: flow, rule: l2}
  - {name: fr-iwr, tasks: [corn], embedding: flow, rule: iwr}
  - {name: strap, tasks: [corn], embedding: dino, rule: strap}
  - {name: byol, tasks: [corn], embedding: byol, rule: l2}
  - {name: no-denominator, tasks: [corn], rule: density}
  - {name: half-bandwidth, tasks: [corn], rule: iwr, bandwidth: 2}
  - {name: resampling, tasks: [corn], rule: iwr, resample: true}
