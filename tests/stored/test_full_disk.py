import resource
from pathlib import Path

import pytest

from support import run_iwr


@pytest.mark.parametrize(
    ("command", "result", "most_bytes"),
    [
        ("import demos/corn priors/small --out", "*/shard*", 100_000),
        ("teach --task corn --preset tiny --steps 3 --out", "*/policy.safetensors", 100_000),
        ("teach --task corn --preset tiny --rule none --out", "*/policy.safetensors", 100_000),
        ("export priors/small --out", "*/data/*/*", 8_000),
        ("eval --policy first --task corn --trials 1 --name", "*/*/trials/*.jpg", 15_500),
    ],
)
def test_a_write_that_fails_is_said_and_the_same_command_then_gives_the_same(
    command, result, most_bytes
):
    run_iwr(*command.split(), "roomy")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes, limits[1]))
    try:
        said = run_iwr(*command.split(), "tight", fails=True).err
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert "File too large" in said
    run_iwr(*command.split(), "tight")
    roomy, tight = (
        [path.read_bytes() for path in sorted(Path().glob(result)) if name in path.parts]
        for name in ("roomy", "tight")
    )
    assert roomy == tight != []
