"""Small images that behave as each challenge's template does, under each runtime."""

import re
import shutil
import socket
import subprocess
from dataclasses import replace
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

from lesionbench.benchmark.methods.runnable import CaseError
from lesionbench.datasets.images.volume import Volume
from lesionbench.datasets.images.volume_io import write_volume
from lesionbench.errors import MachineError
from lesionbench.submissions.containers.attachments import Attachments
from lesionbench.submissions.containers.opening import container_method
from lesionbench.submissions.containers.runtimes import gpus
from lesionbench.submissions.containers.sandbox import Sandbox
from support.containers import (
    COPY_MASK,
    busybox_archive,
    context_for,
    first_scan,
    write_mirror_cohort,
)

MASK = "/output/images/stroke-lesion-segmentation/output.mha"
MAP = "/output/images/lesion-probability-map/output.mha"
HANDLER = """#!/bin/sh
read -r method path rest
while read -r line && [ ${{#line}} -gt 1 ]; do :; done
answer() {{ printf 'HTTP/1.1 %s X\\r\\nContent-Length: 0\\r\\n\\r\\n' $1; exit; }}
[ "$method $path" = "GET /health" ] && {{ {health}; }}
[ "$method $path" = "POST /invoke" ] && {{ {invoke}; }} >/tmp/said 2>&1 && answer 201
answer 500
"""
LOADS_FIRST = "[ -e /tmp/loaded ] && answer 200; touch /tmp/loaded; answer 503"
SEGMENTS = f"""test -e /tmp/loaded && ! test -e /opt/ml/model/baked &&
grep -q '"DAYS_POST_STROKE": 4.5' /input/stroke-metadata.json &&
cp /input/images/t1-brain-mri/*.mha {MASK} && cp /opt/ml/model/map.mha {MAP}"""
SERVE = "exec busybox nc -ll -p 4743 -e /handler"


def server(invoke=SEGMENTS, health=LOADS_FIRST, files=None):
    handler = HANDLER.format(health=health, invoke=invoke).encode()
    return {
        "labels": {"org.grand-challenge.api-method": "invoke"},
        "files": {"handler": handler, "opt/ml/model/baked": b"", **(files or {})},
    }


def bash_with_its_libraries():
    bash = shutil.which("bash")
    libraries = re.findall(r"/\S+", subprocess.check_output(["ldd", bash], text=True))
    return {"bin/bash": Path(bash).read_bytes()} | {
        path[1:]: Path(path).read_bytes() for path in libraries
    }


@pytest.fixture
def cohort(tmp_path):
    def first(*modalities):
        return first_scan(write_mirror_cohort(tmp_path / "cohort", modalities))

    return first


@pytest.fixture
def predict(tmp_path, owner):
    def run(image, scan, contract="native", given=None, device="cpu", **limits):
        with container_method(
            image,
            contract=contract,
            sandbox=Sandbox(**{"runtime": "podman", "timeout_s": 120, **limits}),
            attachments=given or Attachments(),
            owner=owner,
        ) as method:
            return method.create().predict(scan, context_for(tmp_path, scan.images, device))

    return run


@pytest.mark.parametrize("caller", ["busybox", "bash"])
def test_an_isles26_server_gives_a_mask_and_a_map(tmp_path, cohort, predict, runtime, caller):
    scan, reference = cohort("t1")
    scan = replace(scan, metadata={"days_post_stroke": "4.5"})
    soft = (0.125 + 0.75 * reference).astype(np.float32)
    write_volume(tmp_path / "model/map.mha", Volume(soft, scan.grid.affine))
    files = bash_with_its_libraries() if caller == "bash" else {}
    image = busybox_archive(tmp_path / "image.tar", SERVE, **server(files=files))
    found = predict(image, scan, "isles26", Attachments(tmp_path / "model"), **runtime)
    assert np.array_equal(found.labels, reference)
    assert list(found.probabilities) == [1] and np.array_equal(found.probabilities[1], soft)


@pytest.mark.parametrize(
    ("script", "parts", "failure", "words"),
    [
        (SERVE, {"health": "answer 302"}, "crash", "may not redirect"),
        (SERVE, {"health": "answer 503"}, "timeout", "Waiting for GET /health"),
        (SERVE, {"invoke": "test -e /opt/ml/model/baked"}, "crash", "answered 500"),
        ("echo no weights; exit 0", {}, "crash", "ended with code 0 before"),
        ("kill -9 $$", {}, "out-of-memory", "ended with code 137"),
        (
            SERVE,
            {"invoke": f"cp /input/images/*/*.mha {MASK}"},
            "no-output",
            "lesion-probability-map/<name>.mha",
        ),
    ],
    ids=["redirect", "never healthy", "hidden weights", "ends", "killed", "no map"],
)
def test_a_servers_faults_are_its_own(tmp_path, cohort, predict, script, parts, failure, words):
    image = busybox_archive(tmp_path / "image.tar", script, **server(**parts))
    with pytest.raises(CaseError, match=words) as caught:
        predict(image, cohort("t1")[0], "isles26", timeout_s=8 if failure == "timeout" else 120)
    assert caught.value.failure == failure


def test_a_server_cannot_reach_a_listener_on_the_host(tmp_path, cohort, predict, runtime):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.setblocking(False)
        knock = f"busybox nc 127.0.0.1 {listener.getsockname()[1]} -e echo"
        image = busybox_archive(tmp_path / "image.tar", f"{knock}; {SERVE}", **server("false"))
        with pytest.raises(CaseError, match=r"(?s)Connection refused.*answered 500"):
            predict(image, cohort("t1")[0], "isles26", **runtime)
        with pytest.raises(BlockingIOError):
            listener.accept()
        subprocess.run(knock, shell=True, check=True)
        listener.accept()[0].close()


def test_an_isles24_mask_without_geometry_lands_in_place(tmp_path, cohort, predict):
    cohort("ct", "tmax")
    path = tmp_path / "cohort/a0/ct.nii.gz"
    nib.save(nib.load(path).slicer[:, ::-1], path)
    scan, reference = first_scan(tmp_path / "cohort/manifest.csv")
    # Its input's voxels, with the geometry that SimpleITK's `GetImageFromArray` gives.
    script = f"""set -e
    cat /input/acute-stroke-clinical-information.json
    ls /input/images/non-contrast-ct/*.mha /input/images/tmax-parameter-map/*.mha
    cd /input/images/preprocessed-tmax-map
    end=$(grep -an ^ElementDataFile *.mha | busybox cut -d: -f1)
    {{
        head -n $((end - 1)) *.mha | grep -vE '^(Transform|Offset|ElementSpacing|Anatomical)'
        printf 'TransformMatrix = 1 0 0 0 1 0 0 0 1\\nOffset = 0 0 0\\nElementSpacing = 1 1 1\\n'
        tail -n +$end *.mha
    }} > {MASK}"""
    image = busybox_archive(tmp_path / "image.tar", script)
    assert np.array_equal(predict(image, scan, "isles24").labels, reference)


MLCUBE = """set -e
test "$*" = "infer --data_path=/mlcube_io0 --output_path=/mlcube_io2 \
--models=/mlcube_io1/nets --config=/mlcube_io1/c.json --parameters_file=/mlcube_io3/p.yml"
test "$(cat /mlcube_io1/nets/0.pt /mlcube_io1/c.json /mlcube_io3/p.yml)" = abc
! touch /mlcube_io1/lock || exit 9
cp /mlcube_io0/BraTS-PED-00000-000/BraTS-PED-00000-000-t2f.nii.gz /mlcube_io2/00000-000.nii.gz
"""


def test_an_mlcube_gets_weights_parameters_and_its_tasks_names(tmp_path, cohort, predict, runtime):
    for name, text in {"w/nets/0.pt": "a", "w/c.json": "b", "p.yml": "c"}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
        (tmp_path / name).chmod(0o600)
    given = Attachments.of(tmp_path / "w", ["models=nets", "config=c.json"], tmp_path / "p.yml")
    scan, reference = cohort("t1", "flair")
    image = busybox_archive(tmp_path / "image.tar", MLCUBE)
    found = predict(image, scan, "brats-mlcube:ped", given, **runtime)
    assert np.array_equal(found.labels, reference)


def test_writable_weights_are_fresh_for_each_case(tmp_path, cohort, owner):
    (tmp_path / "w").mkdir()
    (tmp_path / "w/net").write_text("a")
    script = """set -e; test "$4" = --weights=/mlcube_io1; mkdir /mlcube_io1/lock /mlcube_io3/lock
    cp /mlcube_io0/*/BraTS-MEN-RT-0000-1_t1c.nii.gz /mlcube_io2/BraTS-MEN-RT-0000-1.nii.gz"""
    scan, reference = cohort("t1c")
    with container_method(
        busybox_archive(tmp_path / "image.tar", script),
        contract="brats-mlcube:men-rt",
        sandbox=Sandbox(runtime="podman", writable_inputs=True),
        attachments=Attachments(tmp_path / "w"),
        owner=owner,
    ) as method:
        for _ in range(2):
            labels = method.create().predict(scan, context_for(tmp_path)).labels
            assert np.array_equal(labels, reference)
    assert [path.name for path in (tmp_path / "w").iterdir()] == ["net"]


ISLES22 = {
    "User": "algorithm",
    "WorkingDir": "/opt/algorithm",
    "files": {
        "etc/passwd": b"root:x:0:0::/root:/bin/sh\nalgorithm:x:999:999::/home/algorithm:/bin/sh\n",
        "home/algorithm/.local/library": b"",
    },
    "owned": {"opt/algorithm": 999},
}
WRITES_BESIDE_ITSELF = """set -e
test "$PWD" = /opt/algorithm; test -e ~/.local/library; test ! -e work
dd if=/dev/zero of=work bs=1M count={mb}
sleep {seconds}
"""


def isles22_image(folder, mb, seconds=0):
    script = WRITES_BESIDE_ITSELF.format(mb=mb, seconds=seconds) + COPY_MASK
    return busybox_archive(folder / "image.tar", script, **ISLES22)


def test_an_image_may_write_in_its_working_folder_if_allowed(tmp_path, cohort, predict, runtime):
    (scan, reference), image = cohort("t1"), isles22_image(tmp_path, 70)
    with pytest.raises(CaseError, match="Read-only file system"):
        predict(image, scan, **runtime)
    found = predict(image, scan, writable_layer=True, layer_mb=80, **runtime)
    assert np.array_equal(found.labels, reference)


@pytest.mark.parametrize("seconds", [0, 300], ids=["at its end", "while it runs"])
def test_the_layers_limit_bites(tmp_path, cohort, predict, runtime, seconds):
    image = isles22_image(tmp_path, 3, seconds)
    with pytest.raises(CaseError, match=r"filled its writable layer \(limit: 2 MB") as caught:
        predict(image, cohort("t1")[0], writable_layer=True, layer_mb=2, **runtime)
    assert caught.value.failure == "output-limit"


def test_each_runtime_withholds_privileges_and_passes_on_failures(
    tmp_path, cohort, predict, runtime
):
    script = "id -u; grep -E 'CapEff|NoNewPrivs' /proc/self/status; echo FATAL: no GPU; exit 255"
    image, scan = busybox_archive(tmp_path / "image.tar", script), cohort("t1")[0]
    with pytest.raises(CaseError, match=r"code 255(?s:.*)\n[1-9]\d*\nCapEff: +0+\nNoNewPrivs: +1"):
        predict(image, scan, **runtime)
    with pytest.raises(CaseError, match="time limit"):
        predict(busybox_archive(image, "sleep 300"), scan, timeout_s=2, **runtime)


@pytest.mark.slow
def test_a_sif_keeps_its_working_folder_and_home(tmp_path, cohort, predict, apptainer):
    sif, source = tmp_path / "image.sif", f"docker-archive:{isles22_image(tmp_path, 1)}"
    subprocess.run(["apptainer", "-s", "build", "--disable-cache", sif, source], check=True)
    scan, reference = cohort("t1")
    found = predict(str(sif), scan, writable_layer=True, **apptainer)
    assert np.array_equal(found.labels, reference)


@pytest.mark.slow
def test_apptainer_without_a_gpu_is_the_machines_fault(
    tmp_path, cohort, predict, apptainer, monkeypatch
):
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    monkeypatch.setattr(gpus, "_DEVICES", tmp_path)
    image = busybox_archive(tmp_path / "image.tar", COPY_MASK)
    with pytest.raises(MachineError, match="this machine has 0 NVIDIA GPUs"):
        predict(image, cohort("t1")[0], device="cuda", **apptainer)
