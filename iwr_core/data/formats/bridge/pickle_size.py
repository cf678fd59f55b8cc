"""Estimates the memory that a pickle would take, without loading it.

A few hundred bytes can name one list a billion times over, or a tuple whose hash takes years.
"""

import pickletools
from dataclasses import dataclass

from iwr_core.common.errors import require

MAX_DEPTH = 100
_OBJECT_BYTES = 64  # This is about the size of the smallest Python object.
_FILLING = {"APPEND", "APPENDS", "SETITEM", "SETITEMS", "ADDITEMS", "BUILD"}
_CYCLE = "it holds an object that contains itself"


@dataclass
class _Object:
    size: int
    depth: int = 0
    is_contained: bool = False

    def take(self, parts: list["_Object"]) -> None:
        for part in parts:
            part.is_contained = True
            self.size, self.depth = self.size + part.size, max(self.depth, part.depth + 1)
        require(not self.is_contained, _CYCLE)
        require(self.depth <= MAX_DEPTH, f"it nests deeper than {MAX_DEPTH} levels")


def check_size(data: bytes, max_bytes: int) -> None:
    """Raises if the pickle is too large or damaged. An object counts each time it is referenced."""
    stack: list[_Object] = []
    marks: list[int] = []
    memo: dict[object, _Object] = {}
    total = 0
    for code, argument, _ in pickletools.genops(data):
        size = _OBJECT_BYTES + len(
            argument if isinstance(argument, bytes | bytearray | str) else ""
        )
        require(code.name not in ("POP", "POP_MARK", "DUP"), _CYCLE)
        if code.name == "MARK":
            marks.append(len(stack))
        elif code.name == "MEMOIZE" or code.name.endswith("PUT"):
            index = len(memo) if argument is None else argument
            require(index in range(len(data)), "its memo is damaged")  # The index sets its size.
            memo[index] = stack[-1]
        elif code.name.endswith("GET"):
            stack.append(memo[argument])
            size = stack[-1].size
        elif code.stack_after:
            start, before = len(stack) - len(code.stack_before), code.stack_before
            if pickletools.markobject in before:
                start = marks.pop() - before.index(pickletools.markobject)
            parts = stack[start:]
            whole = parts.pop(0) if code.name in _FILLING else _Object(size)
            whole.take(parts)
            stack[start:] = [whole]
        total += size
        require(total <= max_bytes, f"it would grow to over {max_bytes:,} bytes")
