# The paper's grid on a real WidowX, for --train-only. It needs your demos of the three tasks, and:
#
#     iwr import BRIDGE --match sink --out priors/sink
preset: bridge
prior: sink
seeds: [0]
trials: 20

tasks:
  - {name: corn, num_demos: 5}
  - {name: carrot, num_demos: 10}
  - {name: eggplant, num_demos: 20}

methods:
  - {name: bc, rule: none}
  - {name: br, embedding: br, rule: l2}
  - {name: iwr, embedding: br, rule: iwr}
  - {name: sr, embedding: sailor, rule: l2}
  - {name: sr-iwr, embedding: sailor, rule: iwr}
  - {name: fr, embedding: flow, rule: l2}
  - {name: fr-iwr, embedding: flow, rule: iwr}
