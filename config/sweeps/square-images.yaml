# Square from two cameras, at the paper's sizes. It needs a GPU.
extends: square
preset: robomimic
checkpoints: 4
