# Tasks like those of `rooms-hard`, in other rooms and with other things. Try ideas here.
extends: rooms-hard

tasks:
  - {name: dev-torch, num_demos: 5}
  - {name: dev-shelf, num_demos: 5}
  - {name: dev-pour, num_demos: 5}
  - {name: dev-bangle, num_demos: 5}

methods:
  - {name: default, no_preset: true}
  - {name: blind, learner: blind, seeds: [0]}
  - {name: warp, learner: warp, seeds: [1]}
