"""`bench data fetch`, against a loopback server and on synthetic files."""

import gzip
import hashlib
import io
import json
import random
import shlex
import shutil
import tarfile
import threading
import zipfile
from dataclasses import replace
from types import SimpleNamespace

import nibabel as nib
import numpy as np
import pytest
from filelock import FileLock
from openpyxl import Workbook

from lesionbench.api.fetch import fetch_dataset
from lesionbench.datasets.downloads import catalog, transfer
from lesionbench.datasets.downloads.hosts import Pinned
from lesionbench.datasets.loading import load_dataset
from lesionbench.errors import InputError
from support.hosts import BUCKET, Hosts
from support.trees import labelled, noise

STORE = "store.invalid/signed"
LARGE = random.Random(0).randbytes(2**20)


@pytest.fixture(autouse=True)
def hosts(monkeypatch, tmp_path):
    with Hosts() as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv(transfer.MIRROR, server.url)
        monkeypatch.setenv("no_proxy", "*")
        monkeypatch.setattr(transfer, "_FIRST_WAIT_SECONDS", 0)
        monkeypatch.chdir(tmp_path)
        yield server
        server.shutdown()


def nifti(data):
    return gzip.compress(nib.Nifti1Image(data, np.eye(4)).to_bytes(), mtime=0)


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def scans(images, *masks):
    files = {f"{name}.nii.gz": nifti(noise(name)) for name in images}
    return files | {f"{name}.nii.gz": nifti(labelled(1, 1)) for name in masks}


def written(folder):
    paths = (path for path in (folder / "data").rglob("[!.]*") if path.is_file())
    return {path.relative_to(folder / "data").as_posix(): path.read_bytes() for path in paths}


def arc_visit(visit, mask=True):
    name = f"{visit}/anat/{visit.replace('/', '_')}_acq-spc3_run-3_"
    masks = [f"derivatives/lesion_masks/{name}T2w_desc-lesion_mask"] * mask
    return scans([name + "T2w", name + "T1w"], *masks)


@pytest.fixture
def arc(hosts):
    used = arc_visit("sub-M1/ses-1") | arc_visit("sub-M2/ses-12")
    used["participants.tsv"] = b"participant_id\tsex\nsub-M1\tF\nsub-M2\tM\n"
    unused = arc_visit("sub-M2/ses-1", mask=False) | {"task-rest_bold.json": b"{}"}
    unused |= scans(["sub-M1/ses-1/func/sub-M1_ses-1_bold", "sub-M1/ses-1/dwi/sub-M1_ses-1_dwi"])
    hosts.openneuro("ds004884", used | unused)
    return used


@pytest.fixture
def mslesseg(hosts):
    files = {"padding.bin": LARGE}
    for start in ("train/P1/T1/P1_T1_", "train/P1/T2/P1_T2_", "test/P54/P54_"):
        start = f"MSLesSeg Dataset/{start}"
        files |= scans([start + name for name in ("T1", "T2", "FLAIR")], start + "MASK")
    hosts.figshare(27919209, "MSLesSeg Dataset.zip", zipped(files))
    return files


@pytest.fixture
def pin(hosts, monkeypatch):
    """Serves other contents at a data set's own addresses, and expects their checksums."""

    def serve(name, *contents):
        dataset, files = catalog.open_dataset_named(name), []
        for file, content in zip(dataset.host.known, contents, strict=True):
            hosts.files[file.url.removeprefix("https://")] = content
            checksum = hashlib.new(file.algorithm, content).hexdigest()
            files.append(replace(file, size=file.size and len(content), checksum=checksum))
        monkeypatch.setattr(catalog, "OPEN_DATASETS", [replace(dataset, host=Pinned(tuple(files)))])

    return serve


def test_the_list_needs_no_network(bench, hosts):
    rows = bench("data", "fetch", "--json").json["datasets"]
    assert len(rows) == 7
    assert all(row["gigabytes"] and row["licence"] and row["citation"] for row in rows)
    assert "Gibson et al." in bench("data", "fetch").out
    assert not hosts.requests


@pytest.mark.parametrize(
    ("name", "words"),
    [("ATLAS R3", "INDI"), ("BraTS2025", "Synapse"), ("isles24", "train.7z"), ("ark", "'arc'")],
)
def test_other_data_sets_get_directions(bench, hosts, tmp_path, name, words):
    outcome = bench("data", "fetch", name)
    assert (outcome.code, hosts.requests, list(tmp_path.iterdir())) == (2, [], [])
    assert words in outcome.err


def test_only_labelled_visits_are_taken_from_a_paged_listing(bench, hosts, arc, tmp_path):
    hosts.faults[BUCKET] = [None, 429, "drop", 503]
    document = bench("data", "fetch", "ARC", "--json").json
    assert written(tmp_path / "arc") == arc
    assert {address for address, _ in hosts.requests} == {
        BUCKET,
        *(f"{BUCKET}/ds004884/{path}" for path in arc),
    }
    assert document["remarks"] == ["arc has 2 cases here, and 228 were expected."]
    dataset = load_dataset("arc")
    assert (dataset.licence, dataset.studies, dataset[0].metadata) == (
        "CC0",
        ("arc",),
        {"sex": "F"},
    )


def test_soop_comes_without_its_anatomy_or_the_parts_of_a_mask(hosts, tmp_path):
    images = [
        "sub-3/dwi/sub-3_rec-TRACE_dwi",
        "sub-3/dwi/sub-3_rec-ADC_dwi",
        "sub-3/anat/sub-3_T1w",
    ]
    mask = "derivatives/lesion_masks/sub-3/dwi/sub-3_space-TRACE_desc-lesion_mask"
    hosts.openneuro(
        "ds004889", scans(images, mask, mask.replace("desc-lesion", "desc-lesionAcute"))
    )
    assert fetch_dataset("ds004889", progress=False).modalities == ("dwi", "adc")
    assert written(tmp_path / "soop").keys() == scans(images[:2], mask).keys()


def test_two_commands_give_a_benchmark(bench, mslesseg, no_figures):
    fetched = bench("data", "fetch", "mslesseg", "--out", "my data")
    assert "3 cases with t1, t2, flair" in fetched.out
    assert "Downloading (MiB): 2/2" in fetched.err
    run = bench(*shlex.split(fetched.err.partition("Next: bench")[2]))
    assert run.code == 0, run.err
    assert "dice" in run.out.lower()


def test_ljubljana_is_verified_by_git_hashes(hosts):
    host = catalog.open_dataset_named("ljubljana").host
    start, end = "cross_sectional/MNI/patient01/", "_N4_noneck_regtoMNI"
    images = [start + name + end for name in ("FLAIR", "T1", "T1POST", "T2")]
    files = scans([*images, "cross_sectional/raw/patient01/FLAIR"], f"{start}GOLD_STANDARD{end}")
    hosts.github(host.repository, host.commit, files)
    address = next(iter(hosts.files))
    hosts.faults[address] = ["corrupt"]
    assert fetch_dataset("ljubljana", progress=False).modalities == ("t1", "t1c", "t2", "flair")
    assert hosts.ranges(address) == [0, 0]
    assert not [address for address, _ in hosts.requests if "/raw/" in address]


def test_isles_2022_comes_with_its_sites(hosts, pin):
    name = "ISLES-2022/sub-strokecase0001_ses-0001_"
    files = scans([name + "dwi", name + "adc", name + "FLAIR"], name + "msk")
    book = Workbook()
    for row in ("Case", "Center ID"), ("sub-strokecase0001", 2):
        book.active.append(row)
    book.save(table := io.BytesIO())
    pin("isles-2022", zipped(files), table.getvalue())
    assert fetch_dataset("isles22", progress=False).studies == ("site-2",)


def test_the_decathlon_is_unpacked_without_its_test_images(pin, tmp_path):
    described = {
        "modality": {"0": "FLAIR", "1": "T1w"},
        "labels": {"0": "background", "1": "edema"},
    }
    files = scans(["imagesTs/BRATS_485"], "labelsTr/BRATS_001")
    files["imagesTr/BRATS_001.nii.gz"] = nifti(noise("stack", (6, 7, 8, 2)))
    files["dataset.json"] = json.dumps(described).encode()
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w") as archive:
        for name, content in files.items():
            member = tarfile.TarInfo(f"Task01_BrainTumour/{name}")
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    pin("decathlon", buffer.getvalue())
    assert fetch_dataset("decathlon", progress=False).modalities == ("t1", "flair")
    assert len(written(tmp_path / "decathlon")) == 3


@pytest.mark.parametrize(
    ("faults", "resumed"),
    [
        (["drop", 429, "drop"], [False, True, True, True]),
        (["drop-unsized"], [False, True]),
        (["drop", "no-range"], [False, True]),
        (["drop", "corrupt"], [False, True, False]),
        (["encoded"], [False]),
        (["login"], [False, False]),
    ],
)
def test_a_transfer_outlasts_faults_behind_a_redirect(hosts, mslesseg, tmp_path, faults, resumed):
    hosts.faults[STORE] = faults
    fetch_dataset("mslesseg", progress=False)
    assert written(tmp_path / "mslesseg") == mslesseg
    assert [start > 0 for start in hosts.ranges(STORE)] == resumed
    assert not (tmp_path / "mslesseg/.download").exists()


@pytest.mark.parametrize(("asked", "code", "words"), [("1", 0, "in 1 s"), ("9999", 2, "later")])
def test_a_wait_that_the_host_asks_for_is_kept_or_left_to_the_user(
    bench, hosts, mslesseg, asked, code, words
):
    hosts.faults[STORE] = [{"Retry-After": asked}]
    outcome = bench("data", "fetch", "mslesseg")
    assert outcome.code == code
    assert words in outcome.err


def test_a_second_command_resumes_and_a_third_only_verifies(bench, hosts, mslesseg, tmp_path):
    hosts.faults[STORE] = ["drop", *[503] * 7]
    failed = bench("data", "fetch", "mslesseg")
    assert (failed.code, "failed 7 times (503" in failed.err) == (2, True)
    hosts.requests.clear()
    assert bench("data", "fetch", "mslesseg").code == 0
    assert hosts.ranges(STORE)[0] >= len(LARGE) // 2
    hosts.requests.clear()
    assert (bench("data", "fetch", "mslesseg").code, hosts.requests) == (0, [])
    mask = next(tmp_path.rglob("P54_MASK.nii.gz"))
    mask.write_bytes(b"corrected")
    assert "P54_MASK.nii.gz has changed" in bench("data", "fetch", "mslesseg").err
    assert mask.read_bytes() == b"corrected"


def test_a_wrong_checksum_leaves_no_data_set_and_keeps_the_other_files(bench, hosts, arc):
    address = f"{BUCKET}/ds004884/{max(path for path in arc if 'mask' in path)}"
    hosts.faults[address] = ["corrupt", "corrupt"]
    outcome = bench("data", "fetch", "arc")
    assert (outcome.code, "twice with the wrong checksum" in outcome.err) == (2, True)
    assert bench("data", "check", "arc").code == 2
    assert bench("data", "fetch", "arc").code == 0
    assert len(hosts.ranges(address)) == 3
    assert hosts.ranges(f"{BUCKET}/ds004884/participants.tsv") == [0]


def test_a_file_without_a_checksum_is_named(hosts, arc):
    hosts.tags[f"{BUCKET}/ds004884/participants.tsv"] = "0" * 32 + "-2"
    assert "no checksum for participants.tsv" in fetch_dataset("arc", progress=False).notes[0]


def test_disk_space_is_checked_first_and_counts_the_unpacking(hosts, mslesseg, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=1.5 * len(LARGE)))
    with pytest.raises(InputError, match=r"needs 2\.0 MiB .* has 1\.5 MiB free"):
        fetch_dataset("mslesseg", progress=False)
    assert not hosts.ranges(STORE)


def test_no_path_leads_out_of_the_folder(hosts, arc, tmp_path):
    hosts.figshare(27919209, "MSLesSeg Dataset.zip", zipped({"../../../escaped": b"x"}))
    hosts.openneuro("ds004884", {"derivatives/lesion_masks/../../../../../escaped": b"x"})
    for name in ("mslesseg", "arc"):
        with pytest.raises(InputError, match="unsafe path"):
            fetch_dataset(name, progress=False)
    assert not list(tmp_path.rglob("escaped*"))


@pytest.mark.parametrize(("fault", "words"), [("login", "expected list"), (403, "answered 403")])
def test_a_listing_that_fails_is_explained(hosts, arc, fault, words):
    hosts.faults[BUCKET] = [None, fault]
    with pytest.raises(InputError, match=words):
        fetch_dataset("arc", progress=False)


def test_a_folder_in_use_is_left_alone(arc, tmp_path):
    fetch_dataset("arc", "first", progress=False)
    with pytest.raises(InputError, match="holds arc"):
        fetch_dataset("soop", "first")
    with pytest.raises(InputError, match="is in use"):
        fetch_dataset("arc", tmp_path)
    with FileLock(tmp_path / "first/.fetch.lock"), pytest.raises(InputError, match="Another"):
        fetch_dataset("arc", "first")
