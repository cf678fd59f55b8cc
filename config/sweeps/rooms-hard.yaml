# Four test tasks that need heading, height, pouring and threading. Develop on `rooms-hard-dev`.
extends: rooms
seeds: [0, 1]
trials: 25
reference: default

tasks:
  - {name: museum-truck, num_demos: 5}
  - {name: pottery-shelf, num_demos: 5}
  - {name: bistro-pour, num_demos: 5}
  - {name: cloakroom-ring, num_demos: 5}

methods:
  - {name: default, no_preset: true}
  - {name: blind, learner: blind, seeds: [0]}
  - {name: release-2, release: 6dd99d7, seeds: [0], fallback_on: [pottery-shelf]}
