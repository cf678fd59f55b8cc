# Meta-World's other 25 tasks. Try ideas here.
extends: metaworld-pixels

tasks:
  - {name: assembly, num_demos: 5}
  - {name: bin-picking, num_demos: 5}
  - {name: button-press-topdown, num_demos: 5}
  - {name: button-press, num_demos: 5}
  - {name: coffee-button, num_demos: 5}
  - {name: coffee-push, num_demos: 5}
  - {name: disassemble, num_demos: 5}
  - {name: door-lock, num_demos: 5}
  - {name: door-unlock, num_demos: 5}
  - {name: drawer-open, num_demos: 5}
  - {name: faucet-open, num_demos: 5}
  - {name: hand-insert, num_demos: 5}
  - {name: handle-press, num_demos: 5}
  - {name: handle-pull, num_demos: 5}
  - {name: peg-insert-side, num_demos: 5}
  - {name: pick-out-of-hole, num_demos: 5}
  - {name: pick-place-wall, num_demos: 5}
  - {name: plate-slide-back, num_demos: 5}
  - {name: plate-slide, num_demos: 5}
  - {name: push, num_demos: 5}
  - {name: reach, num_demos: 5}
  - {name: shelf-place, num_demos: 5}
  - {name: stick-pull, num_demos: 5}
  - {name: sweep-into, num_demos: 5}
  - {name: window-close, num_demos: 5}

methods:
  - {name: default, no_preset: true}
  - {name: blind, learner: blind, seeds: [0]}
  - {name: warp, learner: warp, seeds: [1]}
