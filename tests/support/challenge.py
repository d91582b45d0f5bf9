"""A tiny challenge, hosted in this process or by the real command."""

import io
import json
import os
import signal
import subprocess
import sys
import time
import zipfile
from contextlib import closing, contextmanager, suppress

import httpx
import nibabel as nib
import numpy as np
import psutil
from fastapi.testclient import TestClient

from lesionbench.submissions.challenge.creation import create_challenge
from lesionbench.submissions.challenge.definition import open_challenge
from lesionbench.submissions.challenge.state import ledger
from lesionbench.submissions.challenge.state.teams import add_team
from lesionbench.submissions.challenge.web.app import create_app
from lesionbench.submissions.challenge.worker import Worker
from support.cohorts import write_cohort

BENCH = [sys.executable, "-P", "-c", "from lesionbench.cli.main import main; main()"]
MASKS_ONLY = ('accepts = ["masks", "container"]', 'accepts = ["masks"]')


def new_challenge(folder, *edits, manifest=None, split=None):
    """Each edit is a text in challenge.toml and what replaces it."""
    manifest = manifest or write_cohort(folder / "cohort", per_study=4, side=16)
    challenge = create_challenge(folder / "challenge", [str(manifest)], split, name="Tiny")
    return edited(challenge, *edits) if edits else challenge


def edited(challenge, *edits):
    text = challenge.folder.config.read_text()
    for old, new in edits:
        assert old in text
        text = text.replace(old, new)
    challenge.folder.config.write_text(text)
    return open_challenge(challenge.folder.path)


def nifti(data, affine):
    return nib.Nifti1Image(data, affine).to_bytes()


def zipped(files):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def _references(challenge, phase):
    return {
        case.id: nib.load(case.masks[0]) for case in challenge.cases(challenge.folds[phase].test)
    }


def shifted_masks(challenge, shift=0, phase="validation"):
    """File name to content: each reference, moved by some voxels."""
    return {
        f"{case}.nii": nifti(np.roll(np.asarray(image.dataobj), shift, 0), image.affine)
        for case, image in _references(challenge, phase).items()
    }


def expected_dice(challenge, shift, phase="validation"):
    """The mean Dice of `shifted_masks`, worked out without the product."""
    masks = [np.asarray(image.dataobj) > 0 for image in _references(challenge, phase).values()]
    return float(np.mean([(mask & np.roll(mask, shift, 0)).sum() / mask.sum() for mask in masks]))


def mean_of(submission, metric="dice"):
    return next(each["mean"] for each in submission["scores"] if each["metric"] == metric)


def upload(client, content, phase="validation", name="masks.zip", **options):
    content = zipped(content) if isinstance(content, dict) else content
    route = f"/api/phases/{phase}/submissions"
    return client.post(route, params={"name": name}, content=content, **options)


def bearer(challenge, team):
    return {"Authorization": f"Bearer {add_team(challenge.database, team)}"}


class Host:
    """The web application without a socket, and workers that work only when told to."""

    def __init__(self, challenge):
        self.challenge = challenge
        self.app = create_app(challenge)

    def client(self, team=None):
        headers = bearer(self.challenge, team) if team else {}
        return TestClient(self.app, headers=headers, follow_redirects=False)

    def work(self, lanes=("files", "containers")):
        for lane in lanes:
            with closing(Worker(self.challenge.folder, lane)) as worker:
                worker.drain()

    def outcome(self, client, content, phase="validation", name="masks.zip"):
        response = upload(client, content, phase, name)
        assert response.status_code == 202, response.text
        self.work()
        return client.get(f"/api/submissions/{response.json()['id']}").json()


def stored(challenge):
    """Every trace of submissions: their statuses, their uploads, their runs and partial files."""
    folder = challenge.folder
    return {
        "statuses": [each.status for each in ledger.find(challenge.database)],
        "uploads": len(list(folder.uploads.glob("*"))),
        "runs": len(list(folder.path.glob("runs/*"))),
        "partial": len(list(folder.path.glob(".work/*/*"))),
    }


NOTHING = {"statuses": [], "uploads": 0, "runs": 0, "partial": 0}


def wait_until(condition, seconds=120, pause=0.05):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(pause)
    return result


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE or not process.is_running()
    except psutil.NoSuchProcess:
        return True


class Server:
    """`bench challenge serve` on a free loopback port."""

    def __init__(self, challenge, log):
        self.challenge, self.log = challenge, log
        command = [*BENCH, "challenge", "serve", challenge.folder.path, "--port", "0", "--json"]
        with log.open("a") as errors:
            self.process = subprocess.Popen(
                command, stdout=subprocess.PIPE, stderr=errors, text=True, start_new_session=True
            )
        lines = []
        for line in self.process.stdout:
            lines.append(line)
            if line == "}\n":
                break
        assert "url" in "".join(lines), log.read_text()
        self.url = json.loads("".join(lines))["url"]

    def client(self, headers=None):
        return httpx.Client(base_url=self.url, headers=headers, timeout=120, trust_env=False)

    def workers(self):
        return (
            [] if self.process.poll() is not None else psutil.Process(self.process.pid).children()
        )

    def interrupt(self):
        """Ctrl-C, which a terminal sends to the whole group."""
        os.killpg(self.process.pid, signal.SIGINT)
        return self.process.wait(60)

    def kill(self):
        workers = self.workers()
        self.process.kill()
        for worker in workers:
            with suppress(psutil.NoSuchProcess):
                worker.kill()
        self.process.wait()


@contextmanager
def serving(challenge, log):
    server = Server(challenge, log)
    try:
        yield server
    finally:
        server.kill()
        server.process.stdout.close()


def settled(client, identifier):
    def outcome():
        submission = client.get(f"/api/submissions/{identifier}").json()
        return submission["status"] not in ("queued", "running") and submission

    return wait_until(outcome)
