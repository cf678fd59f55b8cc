# The policies of `rooms-hard`, with a look-alike in the item's place. A success is to take nothing.
extends: rooms-hard
name: rooms-hard  # It shares that sweep's folder, so no policy is trained twice.
suite: rooms-hard-absent
absent: true

methods:
  - {name: default, no_preset: true}
  - {name: blind, learner: blind, seeds: [0]}
  - {name: release-2, release: 6dd99d7, seeds: [0], fallback_on: [pottery-shelf]}
