# The policies of `rooms-hard`, with the main camera turned by 4 degrees while the arm reaches.
extends: rooms-hard
name: rooms-hard  # It shares that sweep's folder, so no policy is trained twice.
suite: rooms-hard-bumped
bumped_rad: 0.07

methods:
  - {name: default, no_preset: true}
  - {name: blind, learner: blind, seeds: [0]}
  - {name: release-2, release: 6dd99d7, seeds: [0], fallback_on: [pottery-shelf]}
