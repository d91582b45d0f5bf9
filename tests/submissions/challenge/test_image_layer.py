import pytest

from support.challenge import Host, mean_of, new_challenge
from support.containers import COPY_MASK, busybox_archive, needs_podman, write_mirror_cohort


@pytest.mark.parametrize(
    ("keys", "dice"),
    [("", 0), ("writable_layer = true", 1), ("writable_layer = true\nlayer_mb = 1", 0)],
    ids=["by default", "allowed", "too small"],
)
def test_a_challenge_may_allow_a_limited_writable_layer(tmp_path, keys, dice):
    needs_podman()
    cohort = write_mirror_cohort(tmp_path / "cohort", per_study=2)
    host = Host(new_challenge(tmp_path, ("[containers]", f"[containers]\n{keys}"), manifest=cohort))
    script = f"dd if=/dev/zero of=/app/work bs=1M count=2 && {COPY_MASK}"
    image = busybox_archive(
        tmp_path / "image.tar", script, files={"a": b""}, owned={"app": 999}, User="999"
    )
    assert mean_of(host.outcome(host.client("A"), image.read_bytes(), name="a.tar")) == dice
