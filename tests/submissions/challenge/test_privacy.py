"""What each route tells a visitor, the owner of a submission and a rival team."""

import io
import json
import re
import zipfile
from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest
from fastapi.openapi.utils import get_openapi

from lesionbench.submissions.challenge.state import ledger
from support.challenge import (
    Host,
    new_challenge,
    nifti,
    shifted_masks,
    upload,
    zipped,
)
from support.cohorts import save, write_cohort

HOSTILE_NAME = "<script>alert(1)</script>"
PUBLIC, MEMBERS, OWNER = "public", "members", "owner"
ROUTES = {
    "GET /": PUBLIC,
    "GET /login": PUBLIC,
    "GET /static/{asset}": PUBLIC,
    "GET /board/{phase}": PUBLIC,
    "GET /api/challenge": PUBLIC,
    "GET /api/phases/{phase}/board": PUBLIC,
    "GET /submissions": MEMBERS,
    "GET /api/submissions": MEMBERS,
    "GET /api/phases/{phase}/{download}.zip": MEMBERS,
    "GET /submissions/{submission}": OWNER,
    "GET /api/submissions/{submission}": OWNER,
    "POST /api/phases/{phase}/submissions": MEMBERS,
    "POST /login": PUBLIC,
    "POST /logout": PUBLIC,
}


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    """One team has a scored and a rejected upload in each phase. Study b has an empty mask."""
    folder = tmp_path_factory.mktemp("private")
    manifest = write_cohort(folder / "cohort", per_study=6, side=16)
    lines = manifest.read_text().splitlines()
    manifest.write_text(
        "\n".join([lines[0] + ",note", *(line + ",left MCA" for line in lines[1:])])
    )
    save(folder / "cohort/b0/mask.nii.gz", np.zeros((16,) * 3, np.uint8), np.diag([2.0, 2, 2, 1]))
    host = Host(new_challenge(folder, manifest=manifest, split="a:b"))
    owner, ids = host.client(HOSTILE_NAME), []
    for phase, shift in (("validation", 1), ("final", 2)):
        masks = shifted_masks(host.challenge, shift, phase)
        wrong = dict.fromkeys(masks, nifti(np.zeros((4, 4, 4), np.uint8), np.eye(4)))
        for files in (masks, wrong | {"<img src=x>.nii": b""}):
            ids.append(host.outcome(owner, files, phase, name="<b>owners-file.zip")["id"])
    clients = {"owner": owner, "rival": host.client("Rival"), "visitor": host.client()}
    return SimpleNamespace(folder=folder, host=host, challenge=host.challenge, ids=ids, **clients)


def addresses(route, world):
    values = {
        "phase": ["validation", "final", "nowhere"],
        "download": ["training", "inputs", "masks", "references"],
        "submission": [*world.ids, "0" * 12],
        "asset": ["site.css", "challenge.js", "challenge.sqlite", "..%2F..%2Fviews.py"],
    }
    names = re.findall(r"{(\w+)}", route)
    for chosen in product(*(values[name] for name in names)):
        yield route.split()[1].format(**dict(zip(names, chosen, strict=True)))


def told(response):
    """An answer's text, also that inside a zip."""
    if "attachment" not in response.headers.get("content-disposition", ""):
        # The contract's own path, which ends as a reference's does.
        return response.text.replace("/output/mask.nii.gz", "")
    archive = zipfile.ZipFile(io.BytesIO(response.content))
    texts = (archive.read(n).decode() for n in archive.namelist() if not n.endswith(".nii.gz"))
    return "\n".join([*archive.namelist(), *texts])


def test_every_route_is_listed_here(world):
    paths = get_openapi(title="x", version="1", routes=world.host.app.routes)["paths"]
    assert {f"{method.upper()} {path}" for path in paths for method in paths[path]} == set(ROUTES)
    for address in (
        "/docs",
        "/openapi.json",
        "/challenge.sqlite",
        f"/runs/{world.ids[0]}/scores.csv",
    ):
        assert world.owner.get(address).status_code == 404


@pytest.mark.parametrize("route", [route for route in ROUTES if route.startswith("GET")])
def test_no_route_tells_a_secret(world, route):
    hidden = ledger.find(world.challenge.database, "id = ?", world.ids[2])[0].report["scores"]
    assert len(hidden) == 2
    secrets = [
        *(str(world.folder), "mask.nii.gz" if "zip" not in route else "b0/mask", "left MCA"),
        *("reference_ml", "empty-reference", "both-empty", "tertile", "<img", "data:image/png"),
        *(HOSTILE_NAME, "<b>owners") * ("/api/" not in route),
        *(text for each in hidden for text in (f"{each['mean']:.3f}", repr(each["mean"]))),
    ]
    if "/api/" in route:
        secrets.remove("<img")
    answered = 0
    for address, who in product(addresses(route, world), ("owner", "rival", "visitor")):
        response = getattr(world, who).get(address)
        answered += response.is_success
        others = [] if who == "owner" else [*world.ids, "owners-file"]
        assert [secret for secret in secrets + others if secret in told(response)] == [], address
        assert "default-src 'self'" in response.headers["content-security-policy"]
        if who == "visitor" and ROUTES[route] != PUBLIC:
            assert response.status_code == 401
        if who == "rival" and ROUTES[route] == OWNER:
            assert response.json() == {"format": 1, "error": "Your team has no such submission."}
    assert answered


def test_nobody_uploads_without_a_token(world):
    assert upload(world.visitor, zipped({})).status_code == 401
    assert upload(world.visitor, b"", headers={"Authorization": "Bearer "}).status_code == 401


def test_downloads_hold_scans_and_only_the_training_masks(world):
    originals, found = world.challenge.dataset.by_id, {}
    for address in addresses("GET /api/phases/{phase}/{download}.zip", world):
        if (response := world.rival.get(address)).is_success:
            archive = zipfile.ZipFile(io.BytesIO(response.content))
            volumes = {name for name in archive.namelist() if name.endswith(".nii.gz")}
            found[address.removeprefix("/api/phases/")] = volumes
            for name in (name for name in volumes if name.endswith("t1.nii.gz")):
                assert archive.read(name) == originals[name[:2]].images["t1"].path.read_bytes()
    validation, final = world.challenge.folds.values()
    assert found == {
        "validation/training.zip": {f"a{n}/{f}.nii.gz" for n in range(6) for f in ("t1", "mask")},
        "validation/inputs.zip": {f"{case}/t1.nii.gz" for case in validation.test},
        "final/inputs.zip": {f"{case}/t1.nii.gz" for case in final.test},
    }


def test_a_hidden_phase_has_no_board_and_no_scores(world):
    for address in ("/board/final", "/api/phases/final/board"):
        assert world.owner.get(address).status_code == 403
    view = world.owner.get(f"/api/submissions/{world.ids[2]}").json()
    assert (view["status"], view["scores"], view["failed_cases"]) == ("received", [], None)


def test_the_report_per_file_is_the_same_whatever_the_reference_holds(world):
    views = [world.owner.get(f"/api/submissions/{each}").json() for each in world.ids[::2]]
    files = [each for view in views for each in view["files"]]
    assert files == [
        {"file": f"{each['case']}.nii", "case": each["case"], "status": "ok", "message": ""}
        for each in files
    ]
    assert sorted(each["case"] for each in files) == [f"b{n}" for n in range(6)]


def test_the_board_holds_only_the_allowed_fields(world):
    def keys(value):
        if isinstance(value, dict):
            return set(value).union(*map(keys, value.values()))
        return set().union(*map(keys, value)) if isinstance(value, list) else set()

    board = world.visitor.get("/api/phases/validation/board").json()["standings"]
    allowed = """columns metric label unit higher_is_better digits ranked_by scheme synthetic
        regions studies sizes key views region study size n_cases n_subjects note rows name rank
        rank_interval tied_ranks leading cells mean low high best failures details profile seconds
        seconds_per_case memory_mb checked training_known prompts validation footnotes"""
    assert keys(board) <= set(allowed.split())
    assert len(board["views"]) == 1 and not re.search(r"\bb\d\b", json.dumps(board))
    assert "&lt;script&gt;alert(1)" in world.visitor.get("/board/validation").text
