import pytest

from lesionbench.errors import InputError
from lesionbench.submissions.containers.sandbox import Sandbox, build_sandbox


def test_the_defaults_are_those_in_the_help():
    limits = "memory=16g cpus=none processes=512 time=15m train-time=24h output=2g log=4k image=50g"
    assert (
        build_sandbox(None, [*limits.split(), "layer=4g"], None)
        == build_sandbox(None, None, None)
        == Sandbox()
    )


def test_limits_are_read_in_the_units_that_people_type():
    limits = ["Memory = 512 MB", "time=90", "cpus=1.5", "output=1GiB", "processes=none"]
    assert build_sandbox("docker", limits, ["root, writable-inputs"]) == Sandbox(
        runtime="docker",
        memory_gb=0.5,
        timeout_s=90,
        cpus=1.5,
        output_mb=1024,
        processes=None,
        allow_root=True,
        writable_inputs=True,
    )


@pytest.mark.parametrize(
    ("runtime", "limit", "allow", "words"),
    [
        ("podmn", [], [], "Did you mean 'podman'"),
        (None, ["memroy=8g"], [], "Did you mean 'memory'"),
        (None, ["memory=8"], [], "memory=8g"),
        (None, ["memory=0g"], [], "Give a value from"),
        (None, ["time=none"], [], "time=10m"),
        (None, ["time=-1"], [], "time=10m"),
        (None, ["processes=20.5"], [], "processes=256"),
        (None, [], ["network"], "Unknown relaxation"),
    ],
)
def test_mistakes_name_their_fix(runtime, limit, allow, words):
    with pytest.raises(InputError, match=words):
        build_sandbox(runtime, limit, allow)
