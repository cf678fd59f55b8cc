# Meta-World from one camera: the second, fourth and so on of its 50 tasks. It is frozen.
simulator: metaworld-pixels
preset: quick
scripted: {prior_episodes: 960, rooms: 24, seed: 0, demos_per_seed: true}
seeds: [0, 1]
trials: 10
reference: default

tasks:
  - {name: basketball, num_demos: 5}
  - {name: box-close, num_demos: 5}
  - {name: button-press-topdown-wall, num_demos: 5}
  - {name: button-press-wall, num_demos: 5}
  - {name: coffee-pull, num_demos: 5}
  - {name: dial-turn, num_demos: 5}
  - {name: door-close, num_demos: 5}
  - {name: door-open, num_demos: 5}
  - {name: drawer-close, num_demos: 5}
  - {name: faucet-close, num_demos: 5}
  - {name: hammer, num_demos: 5}
  - {name: handle-press-side, num_demos: 5}
  - {name: handle-pull-side, num_demos: 5}
  - {name: lever-pull, num_demos: 5}
  - {name: peg-unplug-side, num_demos: 5}
  - {name: pick-place, num_demos: 5}
  - {name: plate-slide-back-side, num_demos: 5}
  - {name: plate-slide-side, num_demos: 5}
  - {name: push-back, num_demos: 5}
  - {name: push-wall, num_demos: 5}
  - {name: reach-wall, num_demos: 5}
  - {name: soccer, num_demos: 5}
  - {name: stick-push, num_demos: 5}
  - {name: sweep, num_demos: 5}
  - {name: window-open, num_demos: 5}

methods:
  - {name: default, no_preset: true}
  - {name: blind, learner: blind, seeds: [0]}
  - {name: release-2, release: 6dd99d7, seeds: [0], fallback_on: [button-press-topdown-wall, door-open]}
