import bz2
import gzip
import hashlib
import json
import lzma
import tarfile
import uuid

import pytest

from lesionbench.errors import InputError
from lesionbench.submissions.containers.archive import check_archive, unpack
from lesionbench.submissions.containers.opening import container_method
from lesionbench.submissions.containers.sandbox import Sandbox
from support.containers import belongings, busybox_archive, image_members, podman, tar_bytes

LAYER = tar_bytes({"app": b"code"})
CONFIG = {"Cmd": ["/app"]}
GOOD = image_members([LAYER], CONFIG, tags=["debian:latest"])
_, CONFIG_NAME, LAYER_NAME = GOOD


def unpacked(tmp_path, content):
    (tmp_path / "image.tar").write_bytes(content)
    (tmp_path / "work").mkdir()
    return unpack(tmp_path / "image.tar", tmp_path / "work", Sandbox())


@pytest.mark.parametrize(
    "content",
    [
        *(
            squeeze(tar_bytes(GOOD))
            for squeeze in (bytes, gzip.compress, bz2.compress, lzma.compress)
        ),
        tar_bytes({f"./{name}": content for name, content in GOOD.items()}),
        tar_bytes({**GOOD, LAYER_NAME: gzip.compress(LAYER)}),
        tar_bytes(
            {**GOOD, "real/layer.tar": LAYER, LAYER_NAME: b""}, {LAYER_NAME: "real/layer.tar"}
        ),
    ],
    ids=["plain", "gzip", "bzip2", "xz", "dotted", "gzip layer", "linked layer"],
)
def test_every_spelling_gives_the_same_image(tmp_path, content):
    found = unpacked(tmp_path, content)
    assert found.image.digest == f"sha256:{hashlib.sha256(GOOD[CONFIG_NAME]).hexdigest()}"
    assert [path.read_bytes() for path in found.layers.values()] == [LAYER]


def without_layer():
    return {name: content for name, content in GOOD.items() if name != LAYER_NAME}


TWO = json.dumps(json.loads(GOOD["manifest.json"]) * 2).encode()
BOMB = tar_bytes({"zeros": bytes(3 * 2**20)})
BOMB_IMAGE = image_members([BOMB], CONFIG)
BAD = {
    "empty": (b"", "not an image archive"),
    "text": (b"FROM debian\n" * 100, "not an image archive"),
    "file system": (LAYER, "not an image archive"),
    "cut short": (gzip.compress(tar_bytes(GOOD))[:-200], "cut short"),
    "no layer": (tar_bytes(without_layer()), "damaged"),
    "link out": (tar_bytes(without_layer(), {LAYER_NAME: "../layer.tar"}), "damaged"),
    "zstd": (b"\x28\xb5\x2f\xfd" + bytes(99), "zstd"),
    "two images": (tar_bytes({**GOOD, "manifest.json": TWO}), "2 images"),
    "borrowed digest": (tar_bytes({**GOOD, LAYER_NAME: tar_bytes({})}), "do not match"),
    "processor": (tar_bytes(image_members([LAYER], CONFIG, architecture="s390x")), "--platform"),
    "no command": (tar_bytes(image_members([LAYER], {})), "no ENTRYPOINT"),
    "odd command": (tar_bytes(image_members([LAYER], {"Cmd": [1]})), "damaged"),
    "large": (gzip.compress(tar_bytes(BOMB_IMAGE)), "more than the limit"),
    "large layer": (
        tar_bytes({**BOMB_IMAGE, [*BOMB_IMAGE][-1]: gzip.compress(BOMB)}),
        "more than the limit",
    ),
}


@pytest.mark.parametrize("kind", BAD)
def test_a_bad_archive_is_refused_by_name(tmp_path, kind):
    content, words = BAD[kind]
    (tmp_path / "layer.tar").write_bytes(LAYER)
    (tmp_path / "upload.tar").write_bytes(content)
    with pytest.raises(InputError, match=rf"^upload\.tar .*{words}"):
        check_archive(tmp_path / "upload.tar", Sandbox(image_gb=0.002))


def test_the_runtime_gets_none_of_an_archives_names_or_extras(tmp_path):
    config = {**CONFIG, "Volumes": {"/v": {}}, "Labels": {"org.lesionbench.owner": "them"}}
    members = {**image_members([LAYER], config, tags=["debian:latest"]), "../escaped": b"debian"}
    unpacked(tmp_path, tar_bytes(members)).write(tmp_path / "clean.tar", "localhost/own:1", "us")
    written = (tmp_path / "clean.tar").read_bytes()
    assert not any(word in written for word in (b"debian", b"Volumes", b"them", b"escaped"))
    assert not (tmp_path / "escaped").exists()
    with tarfile.open(tmp_path / "clean.tar") as clean:
        assert json.load(clean.extractfile("manifest.json"))[0]["RepoTags"] == ["localhost/own:1"]


def test_archives_cannot_replace_or_remove_other_images(tmp_path, owner):
    tag, sandbox = f"localhost/host-{uuid.uuid4().hex}:latest", Sandbox(runtime="podman")
    hosts = busybox_archive(tmp_path / "host.tar", f"echo {tag}", tags=[tag])
    rival = busybox_archive(tmp_path / "rival.tar", "echo rival", tags=[tag])
    podman("load", "-i", hosts)
    try:
        before = podman("image", "inspect", "--format={{.Id}} {{.RepoTags}}", tag)
        podman("save", "--format=oci-archive", "-o", tmp_path / "oci.tar", tag)
        with container_method(hosts, sandbox=sandbox, owner=owner) as first:
            assert first.record.fingerprint == f"sha256:{before.split()[0]}"
            for archive in (hosts, rival, tmp_path / "oci.tar"):
                with container_method(archive, sandbox=sandbox, owner=owner):
                    assert len(set(belongings(owner))) == 2
            assert len(belongings(owner)) == 1
        with container_method(tag, sandbox=sandbox, owner=owner) as by_name:
            assert by_name.record.fingerprint == first.record.fingerprint
        assert podman("image", "inspect", "--format={{.Id}} {{.RepoTags}}", tag) == before
    finally:
        podman("rmi", tag)
