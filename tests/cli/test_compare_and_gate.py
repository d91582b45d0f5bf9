import csv
from html import escape
from xml.etree import ElementTree

import numpy as np
import pytest
from markdown_it import MarkdownIt

from support.score_tables import csv_of, run_of

DICE = np.random.default_rng(0).uniform(0.4, 0.8, 20)
WORSE = DICE - np.linspace(0.02, 0.1, 20)
ODD_NAMES = ["<script>", "=SUM(A1)", "a_b & c | *d*", "$x$", "[bold](x)"]


def test_compare_prints_tests_ranks_and_breakdowns(bench, tmp_path):
    study = ["x", "y"] * 10
    old = run_of(tmp_path / "old", dice=DICE, hd95=DICE, study=study)
    new = csv_of(tmp_path / "new.csv", dice=WORSE, hd95=DICE)
    out = bench("compare", old, new, "--by", "study").out
    for text in ("+0.060", "old is better", "identical", "Kendall", "rank-sum", "Unchecked"):
        assert text in out
    document = bench("compare", old, new, "--metric", "hd95,dice", "--json").json
    assert document["format"] == 1
    assert [pair["metric"] for pair in document["pairs"]] == ["hd95", "dice"]
    assert set(document["pairs"][0]) >= {
        "a", "b", "metric", "region", "n_cases", "n_subjects", "mean_difference", "ci_low",
        "ci_high", "p_wilcoxon", "p_permutation", "p_holm",
    }  # fmt: skip


def test_names_are_no_formulas_in_the_csv(bench, tmp_path):
    runs = [run_of(tmp_path / n, {"name": f"=SUM({n})"}, dice=DICE[:3]) for n in "AB"]
    assert bench("compare", *runs, "--csv", tmp_path / "pairs.csv").code == 0
    (row,) = csv.DictReader((tmp_path / "pairs.csv").read_text().splitlines())
    assert (row["a"], row["ci_low"], row["p_holm"]) == ("'=SUM(A)", "", "1.0")


def test_a_report_never_replaces_an_input(bench, tmp_path):
    run = run_of(tmp_path / "run", dice=DICE)
    before = (run / "scores.csv").read_bytes()
    assert bench("compare", run, run, "--csv", run / "scores.csv").code == 2
    assert bench("gate", run, "--against", run, "--junit", run / "scores.csv").code == 2
    assert (run / "scores.csv").read_bytes() == before


@pytest.mark.parametrize(
    ("count", "scores", "flags", "verdict", "code"),
    [
        (20, DICE, [], "pass", 0),
        (20, WORSE, [], "fail", 1),
        (20, DICE[:19], [], "fail", 1),
        (3, WORSE[:3], [], "inconclusive", 0),
        (3, WORSE[:3], ["--strict"], "inconclusive", 1),
    ],
)
def test_the_gate_says_the_same_in_every_form(bench, tmp_path, count, scores, flags, verdict, code):
    new, old = (
        csv_of(tmp_path / "new.csv", dice=scores),
        run_of(tmp_path / "old", dice=DICE[:count]),
    )
    arguments = ["gate", new, "--against", old, *flags]
    outcome = bench(
        *arguments, "--json", "--junit", tmp_path / "j.xml", "--markdown", tmp_path / "m"
    )
    assert (outcome.json["verdict"], outcome.code) == (verdict, code)
    assert (ElementTree.parse(tmp_path / "j.xml").find("testsuite").get("failures") != "0") == code
    assert f"gate: {verdict}" in (tmp_path / "m").read_text()
    assert f"{verdict.upper()}: new against old" in bench(*arguments).out


@pytest.mark.parametrize("name", ODD_NAMES)
def test_names_stay_text_in_the_reports(bench, tmp_path, name):
    facts = {"case": [f"{name}{n}" for n in range(20)], "study": [name, "bell\a"] * 10}
    new = run_of(tmp_path / "new", {"name": name}, dice=WORSE, **facts)
    reports = ["--junit", tmp_path / "j.xml", "--markdown", tmp_path / "m.md"]
    out = bench(
        "gate", new, "--against", run_of(tmp_path / "old", dice=DICE, **facts), *reports
    ).out
    assert f"{name}19" in out
    tests = ElementTree.parse(tmp_path / "j.xml").iter("testcase")
    assert f"study {name} dice" in [test.get("name") for test in tests]
    page = MarkdownIt().enable("table").render((tmp_path / "m.md").read_text())
    assert f"<td>{escape(name)}19</td>" in page
    assert f"Judged {escape(name)} against" in page


def test_seeds_cannot_slip_to_the_wrong_side(bench, tmp_path):
    new = [run_of(tmp_path / "new" / f"n{seed}", dice=DICE) for seed in (1, 2)]
    old = [run_of(tmp_path / "old" / f"o{seed}", dice=DICE) for seed in (1, 2)]
    assert "is a candidate or a baseline" in bench("gate", *new, "--against", *old).err
    for arguments in (
        [*new, "--against", old[0], "--against", old[1]],
        ["--against", tmp_path / "old", tmp_path / "new"],
    ):
        document = bench("gate", *arguments, "--json").json
        assert (document["candidate"], document["baseline"]) == (["n1", "n2"], ["o1", "o2"])


def test_five_real_scans_are_called_too_few(bench, real_data, tmp_path):
    folder = real_data / "ms-predictions"
    runs = [tmp_path / tool for tool in ("lst-lga", "lst-lpa")]
    for run in runs:
        assert bench("score", folder / run.name, folder / "reference", "--out", run).code == 0
    assert "5 subjects are too few" in bench("compare", *runs).out
    assert "5 subjects are too few" in bench("gate", runs[0], "--against", runs[1]).out


def test_the_gate_prints_its_failures_first(bench, tmp_path):
    study = np.array(["x", "y"] * 10)
    old = run_of(tmp_path / "old", dice=DICE, study=study)
    new = run_of(tmp_path / "new", dice=np.where(study == "y", WORSE, DICE + 0.06), study=study)
    out = bench("gate", new, "--against", old, "--markdown", tmp_path / "gate.md").out
    assert out.splitlines()[2].split()[:3] == ["study", "y", "fail"]
    assert "Failed: study y" in out
    assert "| --- | --- | --- |\n| study y | fail" in (tmp_path / "gate.md").read_text()
