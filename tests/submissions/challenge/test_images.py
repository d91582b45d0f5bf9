"""Uploaded images, run for real. Their logs reach only those who already hold the scans."""

import subprocess

import nibabel as nib
import pytest

from lesionbench.benchmark.runs.store import load_run
from lesionbench.storage.files import safe_name
from lesionbench.submissions.challenge.state import ledger
from lesionbench.submissions.containers.image import OWNER_LABEL
from support.challenge import (
    Host,
    bearer,
    has_ended,
    mean_of,
    new_challenge,
    serving,
    stored,
    upload,
    wait_until,
)
from support.cohorts import save
from support.containers import (
    COPY_MASK,
    belongings,
    busybox_archive,
    needs_podman,
    write_mirror_cohort,
)

TELLS = "echo WHAT-I-SAW /root/model/best.pt /tmp/work/t1.nii; exit 3"
SECRET_SCANS = (
    'downloads = ["training", "inputs"]\naccepts = ["masks", "container"]',
    'downloads = ["training"]\naccepts = ["container"]',
)


def mirror_challenge(folder, *edits):
    needs_podman()
    return new_challenge(
        folder, *edits, manifest=write_mirror_cohort(folder / "cohort", per_study=2)
    )


def image(folder, script):
    return busybox_archive(folder / "image.tar", script).read_bytes()


def test_an_image_is_scored_and_its_log_is_shown_where_the_scans_are(tmp_path):
    host = Host(mirror_challenge(tmp_path))
    client = host.client("A")
    good = host.outcome(client, image(tmp_path, COPY_MASK), name="good.tar")
    assert (mean_of(good), good["failed_cases"]) == (1, 0)
    assert (
        load_run(host.challenge.folder.run(good["id"])).record.method.fingerprint[:7] == "sha256:"
    )
    bad = host.outcome(client, image(tmp_path, TELLS), name="bad.tar")
    assert (mean_of(bad), bad["failed_cases"], bad["files"][0]["status"]) == (0, 1, "failed")
    assert (
        "WHAT-I-SAW /root/model/best.pt /tmp/work/t1.nii"
        in client.get(f"/submissions/{bad['id']}").text
    )
    assert (bad["replaces"], bad["withheld"]) == (good["id"], "")


def test_no_log_leaves_a_phase_whose_scans_are_secret(tmp_path):
    host = Host(mirror_challenge(tmp_path, SECRET_SCANS))
    client = host.client("A")
    outcome = host.outcome(client, image(tmp_path, TELLS), name="a.tar")
    assert (outcome["status"], outcome["files"]) == ("scored", [])
    assert "are withheld" in client.get(f"/submissions/{outcome['id']}").text
    assert "WHAT-I-SAW" in str(ledger.find(host.challenge.database)[0].report)
    assert client.get("/api/phases/validation/inputs.zip").status_code == 404


def test_in_a_hidden_phase_nothing_changes_once_an_image_has_passed_its_checks(tmp_path):
    host = Host(mirror_challenge(tmp_path))
    client = host.client("A")
    scripts = (COPY_MASK, TELLS, "ln -s /input/job.json /output/mask.nii.gz")
    ids = [upload(client, image(tmp_path, s), "final", "a.tar").json()["id"] for s in scripts]
    addresses = ["/", "/submissions", "/api/submissions", "/api/challenge", "/board/final"]
    addresses += [
        f"{route}/{each}" for route in ("/submissions", "/api/submissions") for each in ids
    ]

    def seen():
        return [client.get(address).text for address in addresses]

    host.work(["files"])
    before_it_ran = seen()
    assert client.get(f"/api/submissions/{ids[0]}").json()["status"] == "received"
    host.work(["containers"])
    assert stored(host.challenge)["statuses"] == ["scored"] * 3
    assert seen() == before_it_ran
    for status in ("running", "held"):
        with host.challenge.database.write() as connection:
            connection.execute("UPDATE submissions SET status = ?, fault = 'WHAT-I-SAW'", (status,))
        assert seen() == before_it_ran


def test_a_machine_without_a_runtime_holds_the_image_and_does_not_score_it(tmp_path, monkeypatch):
    host = Host(mirror_challenge(tmp_path))
    content = image(tmp_path, COPY_MASK)
    monkeypatch.setattr("shutil.which", lambda *_, **__: None)
    assert host.outcome(host.client("A"), content, name="a.tar")["status"] == "held"
    assert stored(host.challenge)["uploads"] == 1


@pytest.mark.slow
def test_no_container_outlives_a_killed_server_or_its_restart(tmp_path):
    challenge = mirror_challenge(tmp_path)
    owner = str(challenge.folder.path.resolve())

    def running():
        # A listing can fail while something is being removed, and then counts as empty.
        command = ["podman", "ps", "--quiet", f"--filter=label={OWNER_LABEL}={safe_name(owner)}"]
        return set(subprocess.run(command, capture_output=True, text=True).stdout.split())

    with serving(challenge, tmp_path / "log") as server:
        with server.client(bearer(challenge, "A")) as client:
            upload(client, image(tmp_path, "sleep 100"), name="a.tar")
        stranded = wait_until(running, pause=0.5)
        server.kill()
    with serving(challenge, tmp_path / "log") as server:
        wait_until(lambda: running() - stranded, pause=0.5)
        assert stranded.isdisjoint(belongings(owner))
        workers = server.workers()
        server.process.kill()
        wait_until(lambda: all(map(has_ended, workers)))
    assert belongings(owner) == []
    assert stored(challenge)["statuses"] == ["running"] and not stored(challenge)["runs"]


def test_an_image_that_writes_probabilities_is_not_told_to_give_a_flag(tmp_path):
    needs_podman()
    manifest = write_mirror_cohort(tmp_path / "cohort", per_study=2)
    for scan in manifest.parent.glob("*/t1.nii*"):
        stored_scan = nib.load(scan)
        save(scan, stored_scan.get_fdata().astype("float32") * 0.3, stored_scan.affine)
    host = Host(new_challenge(tmp_path, manifest=manifest))
    outcome = host.outcome(host.client("A"), image(tmp_path, COPY_MASK), name="a.tar")
    message = outcome["files"][0]["message"]
    assert "threshold it yourself" in message and "--" not in message
