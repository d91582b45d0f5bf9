"""`bench view` and `bench leaderboard --viewer`, short of a browser."""

import base64
import gzip
import json
import shutil
from http.client import HTTPConnection
from urllib.parse import urlsplit

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from lesionbench.api.view import Viewer, view
from lesionbench.benchmark.runs.store import load_run
from lesionbench.datasets.images.volume import Volume
from lesionbench.datasets.images.volume_io import write_volume
from lesionbench.datasets.preprocessing.anatomy import Anatomy
from lesionbench.leaderboard.site import building
from lesionbench.leaderboard.viewer import assets
from support.viewed import ball, centred_grid, write_heads, write_runs

GRID = centred_grid((5, 5, 5), flips=(-1, 1, 1))


@pytest.fixture
def runs(tmp_path):
    grids = {"one": GRID, "two": centred_grid((4, 4, 9), (10, 0, 5))}
    return write_runs(tmp_path / "runs", write_heads(tmp_path / "heads", grids))


@pytest.fixture
def viewer(runs):
    with view(runs, browser=False) as served:
        yield served


@pytest.fixture
def no_plots(monkeypatch):
    monkeypatch.setattr(building, "board_plots", list)


def get(viewer, address, *, root=None, **headers):
    url = urlsplit(viewer.url)
    connection = HTTPConnection(url.netloc)
    connection.request("GET", (root or url.path) + address, headers=headers)
    return connection.getresponse()


def document(script):
    return json.loads(script.decode().partition(" = ")[2].rstrip(";\n"))


def voxels(script):
    packed = base64.b64decode(document(script)["volume"])
    return np.asarray(nib.Nifti1Image.from_bytes(gzip.decompress(packed)).dataobj)


def test_the_volumes_on_show_give_the_runs_dice(viewer, runs):
    scores = load_run(runs / "flawed").scores.set_index(["case", "region"])["dice"]
    (board,) = document(get(viewer, "catalog.js").read())["boards"]
    assert [entry["name"] for entry in board["entries"]] == ["perfect", "flawed"]
    assert board["regions"] == ["WT", "ET"] and board["cases"][0]["suited"] == ["flair", "t1c"]
    for case, name in enumerate(("one", "two")):
        for number, region in enumerate(board["regions"]):
            script = get(viewer, f"0/{case}/errors-0-{number}.js").read()
            _, missed, false, found = np.bincount(voxels(script).ravel(), minlength=4)
            assert 2 * found / (2 * found + missed + false) == pytest.approx(scores[name, region])
            assert "note" not in document(script)


def test_a_regions_probability_is_the_sum_over_its_labels(viewer):
    assert np.unique(voxels(get(viewer, "0/0/probability-0-0.js").read())).tolist() == [0, 102, 255]
    assert np.unique(voxels(get(viewer, "0/0/probability-0-1.js").read())).tolist() == [0, 102]


def test_a_lost_or_changed_mask_is_not_passed_off_as_what_was_scored(viewer, runs):
    (runs / "flawed" / "predictions" / "two.nii.gz").unlink()
    assert document(get(viewer, "0/1/errors-0-0.js").read()).keys() == {"error"}
    write_volume(runs / "flawed" / "predictions" / "one.nii.gz", ball(GRID, 0, 9))
    assert "has changed" in document(get(viewer, "0/0/errors-0-0.js").read())["note"]


@pytest.mark.usefixtures("runs")
def test_a_failed_case_is_all_missed_and_says_why(bench, tmp_path):
    masks = tmp_path / "masks"
    masks.mkdir()
    shutil.copy(tmp_path / "heads" / "1.nii.gz", masks / "two.nii.gz")
    bench("score", masks, tmp_path / "heads", "--out", tmp_path / "run", "--jobs", 1)
    with view(tmp_path / "run", browser=False) as viewer:
        script = get(viewer, "0/0/errors-0-0.js").read()
    assert np.unique(voxels(script)).tolist() == [0, 1]
    assert "no usable mask" in document(script)["note"]


def test_it_answers_on_loopback_to_its_own_name_and_address(viewer):
    assert viewer._server.server_address[0] == "127.0.0.1"
    reply = get(viewer, "0/0/scan-0.js", Host="localhost:9000")
    assert reply.status == 200 and reply.headers["Cross-Origin-Resource-Policy"] == "same-origin"
    for host in ("example.org", "localhost.example.org", "127.0.0.1.example.org:80", ""):
        assert get(viewer, "catalog.js", Host=host).status == 403
    assert get(viewer, "catalog.js", root="/").status == 404


def test_it_serves_nothing_but_the_runs_cases(viewer):
    others = ("../content.py", "0/0/../../run.json", "0/2/geometry.js", "1/0/geometry.js")
    for address in (*others, "0/-1/geometry.js", "0/0/scan-2.js", "0/0/probability-1-0.js"):
        assert get(viewer, address).status == 404


def test_the_command_prints_the_address_of_the_case(bench, runs, monkeypatch):
    replies = []
    monkeypatch.setattr(Viewer, "wait", lambda viewer: replies.append(get(viewer, "").status))
    outcome = bench("view", runs, "--case", "two", "--no-browser", "--json")
    assert outcome.code == 0 and replies == [200]
    assert outcome.json["url"].endswith("/#board=0&case=two")


def test_mistakes_are_explained(bench, runs, viewer, tmp_path, monkeypatch):
    def error(*arguments):
        outcome = bench("view", *arguments, "--no-browser")
        assert outcome.code == 2
        return outcome.err

    pd.DataFrame({"case": ["a"], "dice": [0.5]}).to_csv(tmp_path / "bare.csv", index=False)
    assert "no masks" in error(tmp_path / "bare.csv")
    assert "two" in error(runs, "--case", "twoo")
    assert "--port" in error(runs, "--port", urlsplit(viewer.url).port)
    assert "--port" in error(runs, "--port", 70000)
    monkeypatch.setattr(assets, "_NIIVUE", "moved.js")
    assert "pip install nilearn" in error(runs)
    shutil.rmtree(tmp_path / "heads")
    assert "--dataset" in error(runs)


@pytest.mark.usefixtures("no_plots", "runs")
def test_a_data_set_with_further_cases_supplies_the_scans(bench, tmp_path):
    masks, run, site = tmp_path / "masks", tmp_path / "run", tmp_path / "site"
    masks.mkdir()
    shutil.copy(tmp_path / "heads" / "1.nii.gz", masks / "two.nii.gz")
    bench("score", masks, masks, "--out", run, "--jobs", 1)
    assert "To add them, give --dataset" in bench("leaderboard", run, "--out", site).err
    assert "To add them, give --dataset" in (site / "cases" / "two.html").read_text("utf-8")
    assert bench("leaderboard", run, "--out", site, "--dataset", tmp_path / "heads").code == 0
    assert "To add them" not in (site / "cases" / "two.html").read_text("utf-8")
    with view(run, dataset=tmp_path / "heads", browser=False) as viewer:
        assert voxels(get(viewer, "0/0/scan-0.js").read()).any()
        assert get(viewer, "0/1/scan-0.js").status == 404


@pytest.mark.usefixtures("no_plots")
def test_a_site_gets_the_brain_alone_and_only_when_asked(bench, runs, tmp_path, monkeypatch):
    left = Volume(ball(GRID, (-60, 0, 0), 60).data > 0, GRID.affine)
    monkeypatch.setattr(Anatomy, "brain", left)
    site = tmp_path / "site"
    outcome = bench("leaderboard", runs, "--out", site, "--viewer")
    assert "whole scans" in outcome.err and "CC BY 4.0" in outcome.err and " MB" in outcome.err
    for name in ("scan-0.js", "scan-1.js", "probability-0-0.js"):
        shown = voxels((site / "viewer" / "0" / "0" / name).read_bytes())
        assert shown.any() and not shown[~left.data[::-1]].any()
    errors = (site / "viewer" / "0" / "0" / "errors-0-0.js").read_bytes()
    assert 2 not in voxels(errors)
    assert document(errors)["hiddenMl"] == pytest.approx(document(errors)["ml"]["false"])
    assert "viewer/index.html#board=0&amp;case=one" in (site / "cases/one.html").read_text("utf-8")
    assert not any(bytes(tmp_path) in path.read_bytes() for path in site.rglob("*.js"))
    assert bench("leaderboard", runs, "--out", site, "--viewer", "--no-images").code == 2
    bench("leaderboard", runs, "--out", site)
    assert not (site / "viewer").exists()
