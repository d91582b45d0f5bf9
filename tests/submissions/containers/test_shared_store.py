"""Podman's store, while another process removes images from it."""

import subprocess

import pytest

from lesionbench.submissions.containers.opening import remove_leftovers
from lesionbench.submissions.containers.runtimes import NoRuntimeError, engine
from lesionbench.submissions.containers.sandbox import Sandbox
from support.containers import COPY_MASK, belongings, busybox_archive, podman


@pytest.fixture
def fail(monkeypatch):
    """Have one Podman command fail as it does when an image vanishes under it."""

    def arrange(command, times):
        real, left = engine.call, list(range(times))

        def call(words, **options):
            if words[1] == command and left:
                left.pop()
                return subprocess.CompletedProcess(words, 125, "", "Error: image not known")
            return real(words, **options)

        monkeypatch.setattr(engine, "call", call)

    return arrange


def test_a_loaded_image_is_found_after_a_failed_look(segment, fail):
    fail("image", times=1)
    labels, reference = segment(COPY_MASK)
    assert (labels == reference).all()


def test_an_image_that_is_lost_after_loading_is_the_machines_fault(segment, fail):
    fail("image", times=100)
    with pytest.raises(NoRuntimeError, match="could not find it"):
        segment(COPY_MASK)


def test_leftovers_are_removed_after_a_failed_listing(tmp_path, owner, fail):
    labels = {"org.lesionbench.owner": owner}
    podman("load", "-i", busybox_archive(tmp_path / "image.tar", "", labels=labels))
    assert len(belongings(owner)) == 1
    fail("images", times=1)
    remove_leftovers(Sandbox(runtime="podman"), owner)
    assert belongings(owner) == []
