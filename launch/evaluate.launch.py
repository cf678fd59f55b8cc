"""Score or compare policies over numbered trials. `--show-args` lists the arguments."""

from launch import LaunchDescription

from iwr.bringup.launching import describe


def generate_launch_description() -> LaunchDescription:
    return describe("evaluate")
