"""Keypoints: where each stage of a task ends, found in the demos and then in live frames."""
