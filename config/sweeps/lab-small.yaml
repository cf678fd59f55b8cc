# Whether `lab`'s ResNet-18 and U-Net learn: Corn, on the data of the sweep `sink`, at a CPU's size.
preset: lab-small
scripted: {prior_episodes: 1200, seed: 0}
seeds: [0]
trials: 50

tasks:
  - {name: corn, num_demos: 5}

methods:
  - {name: iwr}
  - {name: bc, rule: none}
