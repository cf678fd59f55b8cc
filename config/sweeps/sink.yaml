# The paper's three real tasks, in the simulator and from images, against one varied prior.
preset: quick
scripted: {prior_episodes: 1200, seed: 0}
seeds: [0, 1, 2]
trials: 50

tasks:
  - {name: corn, num_demos: 5}
  - {name: carrot, num_demos: 10}
  - {name: eggplant, num_demos: 20}

# A sixth of the prior's episodes are relevant to a task. On a development seed, keeping 30% also
# retrieved episodes that go to the wrong places and keeping 10% did not, so every rule keeps 10%.
methods:
  - {name: default, no_preset: true}
  - {name: bc, rule: none}
  - {name: all, rule: all}
  - {name: random, rule: random, fraction: 0.1}
  - {name: br, rule: l2, fraction: 0.1}
  - {name: iwr, fraction: 0.1}
  - {name: iwr-30, fraction: 0.3}
  - {name: iwr-auto, rule: iwr-auto}
  - {name: iwr-phases, rule: iwr-phases, fraction: 0.1}
  - {name: sr, tasks: [corn], embedding: sailor, rule: l2, fraction: 0.1}
  - {name: sr-iwr, tasks: [corn], embedding: sailor, fraction: 0.1}
  - {name: fr, tasks: [corn], embedding: flow, rule: l2, fraction: 0.1}
  - {name: fr-iwr, tasks: [corn], embedding: flow, fraction: 0.1}
  - {name: strap, tasks: [corn], embedding: dino, rule: strap}
  - {name: byol, tasks: [corn], embedding: byol, rule: l2, fraction: 0.1}
  - {name: no-denominator, tasks: [corn], rule: density, fraction: 0.1}
  - {name: half-bandwidth, tasks: [corn], bandwidth: 2, fraction: 0.1}
  - {name: resampling, tasks: [corn], resample: true, fraction: 0.1}
  - {name: dino-pca, tasks: [corn], embedding: dino, rule: iwr-pca, fraction: 0.1}
