# Our policy on Push-T's 206 human demos alone, as a check against Diffusion Policy's own figures.
simulator: pusht
preset: pusht
seeds: [0]
trials: 100

tasks:
  - {name: pusht, demos: pusht_cchi_v7_replay.zarr}

methods:
  - {name: bc, rule: none}
