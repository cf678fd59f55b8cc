# Half of each batch is from the demos, as in the paper.
extends: square
policy: {demo_share: 0.5}
