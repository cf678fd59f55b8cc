# The paper's Square, in robosuite and from the state. Half the prior goes to the wrong peg.
simulator: square
preset: square
scripted: {prior_episodes: 400, seed: 0}
seeds: [0, 1, 2]
trials: 50

tasks:
  - {name: square, num_demos: 10}

methods:
  - {name: default, no_preset: true}
  - {name: bc, rule: none}
  - {name: all, rule: all}
  - {name: br, rule: l2, fraction: 0.3}
  - {name: iwr, fraction: 0.3}
  - {name: iwr-20, fraction: 0.2}
  - {name: iwr-50, fraction: 0.5}
  - {name: iwr-60, fraction: 0.6}
  - {name: iwr-auto, rule: iwr-auto}
  - {name: iwr-phases, rule: iwr-phases, fraction: 0.3}
