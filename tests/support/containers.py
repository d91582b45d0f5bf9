"""Tiny images whose algorithm is a shell script, and a data set that such a script can segment."""

import functools
import hashlib
import io
import json
import platform
import shutil
import subprocess
import tarfile
from pathlib import Path

import numpy as np
import pytest

from lesionbench.benchmark.methods.method import Context, Scan
from lesionbench.benchmark.progress import Progress
from lesionbench.datasets.images.image_files import Images
from lesionbench.datasets.loading import load_dataset
from lesionbench.storage.files import safe_name
from lesionbench.submissions.containers.runtimes import NoRuntimeError, working_runtimes
from lesionbench.submissions.containers.sandbox import Sandbox
from support.cohorts import save

COPY_MASK = "cp /input/images/t1.nii.gz /output/mask.nii.gz"
"""Scores a Dice of 1 on `write_mirror_cohort`."""

_ARCHITECTURE = {"x86_64": "amd64", "aarch64": "arm64"}.get(platform.machine(), platform.machine())
_APPLETS = (
    "sh cp cat ls id echo sleep touch ln mkfifo dd grep mkdir head yes find env wc tail chmod"
)


@functools.cache
def _what_is_lacking():
    busybox = shutil.which("busybox")
    if not busybox or subprocess.run(["ldd", busybox], capture_output=True).returncode == 0:
        return "needs a static busybox (apt-get install busybox-static)"
    try:
        next(working_runtimes(Sandbox(runtime="podman")))
    except NoRuntimeError as error:
        return f"needs Podman: {error}"
    return ""


def needs_podman():
    if reason := _what_is_lacking():
        pytest.skip(reason)


def podman(*arguments):
    # A listing fails if another test removes an image meanwhile.
    for _ in range(5 if arguments[0] in ("images", "ps") else 1):
        done = subprocess.run(["podman", *map(str, arguments)], capture_output=True, text=True)
        if done.returncode == 0:
            break
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.strip()


def tar_bytes(files, links=None, mode=0o755, owned=None):
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w") as archive:
        for name, uid in (owned or {}).items():
            info = tarfile.TarInfo(name)
            info.type, info.mode, info.uid = tarfile.DIRTYPE, 0o755, uid
            archive.addfile(info)
        for name, content in files.items():
            info = tarfile.TarInfo(name)
            info.size, info.mode = len(content), mode
            archive.addfile(info, io.BytesIO(content))
        for name, target in (links or {}).items():
            info = tarfile.TarInfo(name)
            info.type, info.linkname = tarfile.SYMTYPE, target
            archive.addfile(info)
    return packed.getvalue()


def image_members(layers, config, tags=(), **description):
    """The files of a `docker save` archive."""
    digests = [hashlib.sha256(layer).hexdigest() for layer in layers]
    text = json.dumps(
        {
            "architecture": _ARCHITECTURE,
            "os": "linux",
            "config": config,
            "rootfs": {"type": "layers", "diff_ids": [f"sha256:{one}" for one in digests]},
            **description,
        }
    ).encode()
    name = f"{hashlib.sha256(text).hexdigest()}.json"
    names = [f"{digest}.tar" for digest in digests]
    manifest = [{"Config": name, "RepoTags": list(tags), "Layers": names}]
    blobs = dict(zip(names, layers, strict=True))
    return {"manifest.json": json.dumps(manifest).encode(), name: text, **blobs}


def busybox_archive(path, script, tags=(), labels=None, files=None, owned=None, **config):
    """Write a `docker save` archive whose entry point runs `script`."""
    busybox = Path(shutil.which("busybox") or pytest.skip("needs busybox")).read_bytes()
    links = {f"bin/{applet}": "busybox" for applet in _APPLETS.split()}
    layers = [tar_bytes({"bin/busybox": busybox}, links)]
    layers += [tar_bytes(files, owned=owned)] if files else []
    config = {"Entrypoint": ["/bin/sh", "-c", script, "sh"], "Labels": labels or {}, **config}
    path.write_bytes(tar_bytes(image_members(layers, config, tags)))
    return path


def write_mirror_cohort(folder, modalities=("t1",), studies=("a", "b"), per_study=1):
    """Each image equals its mask, so that copying it is a perfect segmentation."""
    affine = np.array([[0, -2, 0, 9], [1.5, 0, 0, -7], [0, 0, 3, 4], [0, 0, 0, 1]])
    lines = [",".join(["case", "subject", "study", *modalities, "mask"])]
    cases = [(study, f"{study}{number}") for study in studies for number in range(per_study)]
    for position, (study, case) in enumerate(cases):
        mask = np.zeros((10, 12, 8), np.uint8)
        mask[1:4, 2 : 4 + position, 1:3] = 1
        files = [f"{case}/{name}.nii.gz" for name in (*modalities, "mask")]
        for file in files:
            save(folder / file, mask, affine)
        lines.append(",".join([case, case, study, *files]))
    manifest = folder / "manifest.csv"
    manifest.write_text("\n".join(lines) + "\n")
    return manifest


def context_for(folder, modalities=("t1",), device="cpu"):
    return Context(
        profile="",
        settings={},
        seed=7,
        device=device,
        modalities=tuple(modalities),
        labels=(1,),
        cache=folder / "cache",
        checkpoints=folder / "checkpoints",
        progress=Progress(quiet=True),
    )


def first_scan(manifest):
    """A data set's first case as a method sees it, and its reference labels."""
    case = load_dataset(manifest).cases[0]
    return Scan(id=case.id, images=Images(case.images), grid=case.grid()), case.read_mask().data


def belongings(owner):
    """The containers and images that Podman holds for `owner`."""
    chosen = ("--quiet", "--filter", f"label=org.lesionbench.owner={safe_name(owner)}")
    return podman("ps", "--all", *chosen).split() + podman("images", *chosen).split()
