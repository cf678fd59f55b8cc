"""LeRobot's trainer and policies, which run in LeRobot's own environment.

`train_script` and `predict_script` are run by that environment's Python, so they import nothing of
IWR's.
"""
