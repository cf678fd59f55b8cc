"""A command's flags, and the launch arguments that stand for them."""

import re

# The launch arguments that become flags of the command.
ARGUMENTS = "prior preset embedding rule fraction num_demos init steps name seed device"
_FLAGS = ARGUMENTS.replace("_", "-").replace(" ", "|")
_FLAG = re.compile(rf"--({_FLAGS})(?![\w-])(?: or \1:=| (none|all|cpu|[A-Z]+)\b)?")
_PHRASES = {
    "Run the same command": "Start it again",
    "run the same command": "start it again",
    "use the rule 'none'": "add `rule:=none`",
}


def in_launch_words(text: str) -> str:
    """A command's message, for someone who started a graph and typed no command."""

    def argument(flag: re.Match[str]) -> str:
        return f"`{flag[1].replace('-', '_')}:={flag[2] or ''}`"

    parts = text.split("`")  # What is quoted is another command, with flags of its own.
    parts[::2] = [_FLAG.sub(argument, part) for part in parts[::2]]
    text = "`".join(parts)
    for typed, pressed in _PHRASES.items():
        text = text.replace(typed, pressed)
    return text
