# The sweep `metaworld-pixels`, from one demo. It is frozen.
extends: metaworld-pixels

tasks:
  - {name: basketball, num_demos: 1}
  - {name: box-close, num_demos: 1}
  - {name: button-press-topdown-wall, num_demos: 1}
  - {name: button-press-wall, num_demos: 1}
  - {name: coffee-pull, num_demos: 1}
  - {name: dial-turn, num_demos: 1}
  - {name: door-close, num_demos: 1}
  - {name: door-open, num_demos: 1}
  - {name: drawer-close, num_demos: 1}
  - {name: faucet-close, num_demos: 1}
  - {name: hammer, num_demos: 1}
  - {name: handle-press-side, num_demos: 1}
  - {name: handle-pull-side, num_demos: 1}
  - {name: lever-pull, num_demos: 1}
  - {name: peg-unplug-side, num_demos: 1}
  - {name: pick-place, num_demos: 1}
  - {name: plate-slide-back-side, num_demos: 1}
  - {name: plate-slide-side, num_demos: 1}
  - {name: push-back, num_demos: 1}
  - {name: push-wall, num_demos: 1}
  - {name: reach-wall, num_demos: 1}
  - {name: soccer, num_demos: 1}
  - {name: stick-push, num_demos: 1}
  - {name: sweep, num_demos: 1}
  - {name: window-open, num_demos: 1}

methods:
  - {name: default, no_preset: true}
  - {name: blind, learner: blind, seeds: [0]}
