# Meta-World's ML45, from the state: 45 tasks are the prior, and the other 5 have 5 demos each.
simulator: metaworld
preset: square
scripted: {prior_episodes: 900, seed: 0, demos_per_seed: true}
seeds: [0, 1, 2]
trials: 50

tasks:
  - {name: bin-picking, num_demos: 5}
  - {name: box-close, num_demos: 5}
  - {name: hand-insert, num_demos: 5}
  - {name: door-lock, num_demos: 5}
  - {name: door-unlock, num_demos: 5}

methods:
  - {name: default, no_preset: true}
  - {name: bc, seeds: [0], rule: none}
  - {name: iwr, seeds: [0], rule: iwr}
