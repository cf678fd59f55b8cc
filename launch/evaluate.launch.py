"""Score a trained policy over numbered trials. `--show-args` lists the arguments."""

from iwr.launching import describe
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return describe("evaluate")
