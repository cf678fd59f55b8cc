"""Retrieve from the prior, and co-train a policy on a task's demos. `--show-args` lists the arguments."""

from iwr.launching import describe
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return describe("train")
