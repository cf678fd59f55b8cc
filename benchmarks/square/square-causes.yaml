# Why is our Square below the paper's? Each method differs from `iwr` in one way.
# Run it from the repository's root, since the presets' paths start there.
extends: square
seeds: [0]

methods:
  - {name: iwr, fraction: 0.3}
  - {name: right-peg, rule: all, match: square peg}
  - {name: no-nut, fraction: 0.3, preset: benchmarks/square/no-nut.yaml}
  - {name: alpha-50, fraction: 0.3, preset: benchmarks/square/alpha-50.yaml}
  - {name: iwr-released, fraction: 0.3, rule: iwr-released}
  - {name: iwr-episodes, fraction: 0.3, rule: iwr-episodes}
