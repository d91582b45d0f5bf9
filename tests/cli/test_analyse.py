import numpy as np
import pytest

from lesionbench.baselines.analyses.catalogue import CONNECTOME, CONTRAST
from lesionbench.storage.tables import read_table


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_matrices_give_tables_and_a_figure(bench, tmp_path):
    random, lines = np.random.default_rng(0), ["subject;group;matrix"]
    for number in range(7):
        matrix = np.triu(np.full((3, 3), 500))
        matrix[0, 2] = random.poisson(100 if number < 3 else 300)
        np.savetxt(f"{number}.txt", matrix)
        lines.append(f"{number};{'=injured' if number < 3 else 'control'};{number}.txt")
    (tmp_path / "groups.csv").write_text("\n".join(lines))
    assert "would replace" in bench("analyse", CONNECTOME, "groups.csv", "--out", ".").err
    found = bench("analyse", CONNECTOME, "groups.csv", "--out", "out", "--json").json
    assert not found["synthetic"]
    assert [(row["normalisation"], row["accuracy"]) for row in found["accuracy"]] == [
        ("raw", 1),
        ("by count", 1),
    ]
    assert found["accuracy"][0]["larger_group"] == 4 / 7
    heaviest = read_table("out/connections.csv").rows[0]
    assert [heaviest[key] for key in ("region_a", "region_b", "speaks_for")] == [
        "1",
        "3",
        "control",
    ]
    assert "'=injured" in (tmp_path / "out/groups.csv").read_text()
    assert (tmp_path / "out/accuracy.png").stat().st_size > 10_000


def test_the_histology_demo_is_labelled_synthetic_and_finds_the_blind_spot(bench, tmp_path):
    outcome = bench("analyse", CONTRAST, "--permutations", 19)
    assert "synthetic data" in outcome.out
    assert "Give --permutations" in outcome.err
    rows = read_table(tmp_path / "runs" / CONTRAST / "scores.csv").rows
    blind = [row for row in rows if float(row["score"]) < 0.54]
    assert [(r["tissue_a"], r["tissue_b"], r["modality"]) for r in blind] == [
        ("striatum", "scar", "T2")
    ]
    assert {row["data"] for row in rows} == {"synthetic"}
    assert (tmp_path / "runs" / CONTRAST / "scores.png").stat().st_size > 10_000


@pytest.mark.slow
def test_the_tractography_demo_ranks_the_injured_bundle_first(bench):
    found = bench("analyse", CONNECTOME, "--json").json
    assert found["synthetic"]
    first = [(row["region_a"], row["region_b"]) for row in found["connections"] if row["rank"] == 1]
    assert first == [("1", "2")] * 6


@pytest.mark.parametrize("name", [CONNECTOME, CONTRAST])
def test_an_analysis_is_listed_and_cannot_be_run_as_a_method(bench, name):
    kinds = {method["id"]: method["kind"] for method in bench("methods", "--json").json["methods"]}
    assert kinds[name] == "analysis"
    assert "analysis" in bench("methods", name).out
    refused = bench("run", "--method", name)
    assert refused.code == 2
    assert f"bench analyse {name}" in refused.err
