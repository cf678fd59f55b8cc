# Checks that the ResNet-18 and U-Net of `lab` learn, shrunk for a CPU: Corn, on the sweep `sink`'s data.
preset: lab-small
scripted: {prior_episodes: 1200, seed: 0}
seeds: [0]
trials: 50

tasks:
  - {name: corn, num_demos: 5}

methods:
  - {name: iwr}
  - {name: bc, rule: none}
