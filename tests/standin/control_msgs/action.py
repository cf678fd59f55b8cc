"""Stands in for the gripper's action, which no registry has. A real action carries its goal."""

from test_msgs.action import Fibonacci


def _set_command(goal, command):
    """The controller rejects a goal that has not exactly one position, and -1 stands for that."""
    goal.order = round(1e6 * command.position[0]) if len(command.position) == 1 else -1


ParallelGripperCommand = Fibonacci
ParallelGripperCommand.Goal.command = property(fset=_set_command)
