"""What the pages tell a team before it spends a submission, and after."""

import html
import re
import shlex
import tempfile

import numpy as np
import pytest

from lesionbench.submissions.challenge.scoring.reports import without_host_paths
from lesionbench.submissions.challenge.state.teams import add_team
from lesionbench.submissions.containers.sandbox import build_sandbox
from support.challenge import (
    Host,
    edited,
    mean_of,
    new_challenge,
    shifted_masks,
    stored,
    upload,
    zipped,
)
from support.cohorts import write_cohort

BROWSER = {"Accept": "text/html"}


def words(response):
    return " ".join(html.unescape(re.sub(r"<[^>]+>", "", response.text)).split())


@pytest.mark.parametrize(
    ("contract", "paths"),
    [
        ("native", ["/input/images/t1.nii.gz", "/input/job.json", "/output/mask.nii.gz"]),
        ("brats", ["BraTS-GLI-00000-000-t1n.nii.gz", "/output/BraTS-GLI-00000-000.nii.gz"]),
        ("isles26", ["/t1-brain-mri/<random>.mha", "/lesion-probability-map/", "POST /invoke"]),
    ],
)
def test_the_first_page_gives_the_contracts_paths(challenge, contract, paths):
    page = words(Host(edited(challenge, ('"native"', f'"{contract}"'))).client().get("/"))
    assert [path for path in paths if path not in page] == []


def test_the_first_page_gives_the_limits_and_a_command_that_has_them(challenge):
    limits = "seconds_per_case = 75\ncpus = 1.5\nwritable_layer = true\nlayer_mb = 300"
    challenge = edited(challenge, ("seconds_per_case = 900", limits))
    page = words(Host(challenge).client().get("/"))
    for said in ("75 seconds", "16 GiB", "GPUNone", "NetworkNone", "300 MiB", "last upload counts"):
        assert said in page
    command = shlex.split(re.search(r"bench container test (.*?) Ranking", page)[1])
    options = list(zip(command[1::2], command[2::2], strict=True))
    given = ([value for flag, value in options if flag == name] for name in ("--limit", "--allow"))
    assert vars(build_sandbox(None, *given)) == vars(challenge.sandbox) | {"image_gb": 50}


def test_the_first_page_names_labels_regions_and_maps_as_they_are_scored(tmp_path):
    spec = write_cohort(tmp_path / "cohort", per_study=4, side=16).with_name("dataset.toml")
    spec.write_text(
        'format = 1\nname = "x"\nmanifest = "manifest.csv"\n'
        "[labels]\ncore = 1\noedema = 2\n[regions]\nwhole = [1, 2]\n"
    )
    edit = ('metrics = ["dice", "hd95"]', 'metrics = ["dice", "brier"]')
    host = Host(new_challenge(tmp_path, edit, manifest=spec))
    page = words(host.client().get("/"))
    for said in ("1 is core, 2 is oedema", "whole: labels 1 + 2", "<case>_prob_<label>.nii.gz"):
        assert said in page
    masks, empty = shifted_masks(host.challenge), {}
    for name, content in masks.items():
        header, voxels = content[:352], np.zeros(len(content) - 352, np.uint8).tobytes()
        empty |= {name.replace(".nii", f"_prob_{label}.nii"): header + voxels for label in (1, 2)}
    outcome = host.outcome(host.client("A"), masks | empty)
    assert mean_of(outcome) == 1 and mean_of(outcome, "brier") > 0


def test_the_one_that_counts_is_marked_and_a_withdrawn_one_is_called_so(bench, host):
    team, folder = host.client("A"), host.challenge.folder.path
    best, last = (host.outcome(team, shifted_masks(host.challenge, n)) for n in (0, 2))
    host.outcome(team, {"notes.txt": b""})
    assert (last["counts"], last["replaces"]) == (True, best["id"])
    assert f"scored counts Dice {mean_of(last):.3f}" in words(team.get("/submissions"))
    assert "later submission counts" in words(team.get(f"/submissions/{best['id']}"))

    bench("challenge", "withdraw", folder, last["id"], "--reason", "It used --threshold 0.")
    page = words(team.get(f"/submissions/{last['id']}"))
    assert "withdrawn" in page and "It used --threshold 0." in page and "rejected" not in page
    assert "scored counts Dice 1.000" in words(team.get("/submissions"))
    assert "withdrawn" in bench("challenge", "status", folder).out


def test_only_the_latest_file_is_taken_once_the_quota_is_spent(challenge):
    host = Host(edited(challenge, ("per_day = 5", "per_day = 1")))
    team, content = host.client("A"), zipped(shifted_masks(challenge) | {"a.txt": b""})
    first = host.outcome(team, content)
    assert upload(team, content).json() == upload(team, iter([content])).json() == first
    same_size = content.replace(b"a.txt", b"b.txt")
    assert [upload(team, other).status_code for other in (same_size, content * 2)] == [429, 429]
    assert stored(challenge)["uploads"] == 1


@pytest.mark.parametrize(
    ("asked", "reached"),
    [
        ("/", "/"),
        ("/submissions/0a1b", "/submissions/0a1b"),
        ("//example.test", "/"),
        ("/api/phases/validation/inputs.zip", "/"),
    ],
)
def test_signing_in_leads_back_to_a_page_of_this_site(host, asked, reached):
    token = {"token": add_team(host.challenge.database, "A")}
    answer = host.client().post("/login", params={"next": asked}, data=token)
    assert answer.headers["location"] == reached


def test_an_error_page_lets_a_team_sign_out(host):
    browser = host.client()
    assert "Sign out" not in browser.get("/nowhere", headers=BROWSER).text
    browser.post("/login", data={"token": add_team(host.challenge.database, "A")})
    for address in ("/nowhere", "/board/final", "/submissions/0"):
        assert "Sign out" in browser.get(address, headers=BROWSER).text


def test_a_log_keeps_the_images_paths_and_loses_the_servers(tmp_path):
    own = "It may write to /output and /tmp. /root/.cache/model.pt, /tmp/work/x.nii"
    scratch = f"{tempfile.gettempdir()}/lesionbench-0a1b-x_y/case/output/mask.nii.gz"
    log = f"{own} {scratch} {tmp_path}/uploads/a.image"
    assert without_host_paths(log, tmp_path) == f"{own} mask.nii.gz a.image"
