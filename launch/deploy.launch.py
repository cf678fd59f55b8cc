"""Run a trained policy. `--show-args` lists the arguments."""

from iwr.launching import describe
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return describe("deploy")
