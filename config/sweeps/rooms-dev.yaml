# Tasks like those of `rooms`, in other rooms and with other things. Try ideas here.
extends: rooms

tasks:
  - {name: dev-courgette, num_demos: 5}
  - {name: dev-potato, num_demos: 5}
  - {name: dev-chocolate, num_demos: 5}
  - {name: dev-stack, num_demos: 5}
  - {name: dev-radish, num_demos: 5}
  - {name: dev-drawer, num_demos: 5}
  - {name: dev-push, num_demos: 5}
  - {name: dev-wipe, num_demos: 5}

methods:
  - {name: default, no_preset: true}
  - {name: bc, seeds: [0, 1], rule: none}
  - {name: iwr, seeds: [0, 1], rule: iwr}
  - {name: warp, learner: warp, seeds: [1]}
