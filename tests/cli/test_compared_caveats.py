"""What `compare` and `gate` say of their entries, and what they will not judge."""

import csv
from xml.etree import ElementTree

import nibabel as nib
import numpy as np
import pytest

from lesionbench import compare
from lesionbench.api.gate import gate
from lesionbench.benchmark.statistics.entries import load_entries
from lesionbench.errors import InputError
from lesionbench.leaderboard.tables.boards import rank_board
from support.score_tables import csv_of, run_of

DICE = np.linspace(0.6, 0.9, 12)
WRONG = "Label 4 is in no region, and these scores are wrong."


def test_remarks_reach_every_output_once(bench, tmp_path):
    new = run_of(tmp_path / "new", {"remarks": ["Shared."], "split": None}, dice=DICE)
    old = csv_of(tmp_path / "old.csv", dice=DICE, message=WRONG, remarks="Shared.")
    warning = f"'old': In all 12 cases: {WRONG}"
    remarks = compare(new, old).remarks
    assert remarks[:2] == [warning, "Shared."]
    assert remarks[2].startswith("'new': Training unknown")
    files = [tmp_path / name for name in ("p.csv", "m.md", "j.xml")]
    for command in (
        ["compare", new, old, "--csv", files[0]],
        ["gate", new, "--against", old, "--markdown", files[1], "--junit", files[2]],
    ):
        out = bench(*command).out
        assert out.endswith(f"WARNING: {warning}\n")
        assert out.count("Shared.") == out.count("Training unknown") == 1
        assert bench(*command, "--json").json["remarks"] == remarks
    assert next(csv.DictReader(files[0].read_text().splitlines()))["remarks"] == " ".join(remarks)
    assert files[1].read_text().splitlines()[2] == f"> **Warning:** {warning}"
    assert "- Shared." in files[1].read_text()
    assert [p.get("value") for p in ElementTree.parse(files[2]).iter("property")] == remarks


def test_a_run_without_stored_remarks_warns_from_any_of_its_rows(tmp_path):
    rows = {"case": "a", "region": ["ET", "WT"], "message": [WRONG, ""]}
    assert compare(run_of(tmp_path / "run", dice=[1, 1], **rows)).remarks == [WRONG]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"dice": [""] * 12}, "every cell of dice is blank"),
        ({"dice": [""] * 12, "hd95": DICE}, "has no dice scores"),
        ({"dice": [*DICE[:6], *[""] * 6]}, "has no dice for c0006"),
        ({"dice": [*DICE[:11], ""], "hd95": DICE}, "has no dice for c0011"),
        ({"dice": DICE, "status": "failed"}, "no scored case"),
        ({"Dice (%)": DICE}, "says percent"),
    ],
)
def test_the_gate_refuses_a_baseline_that_would_hide_a_drop(bench, tmp_path, columns, message):
    new = csv_of(tmp_path / "new.csv", dice=DICE - 0.3)
    outcome = bench("gate", new, "--against", csv_of(tmp_path / "old.csv", **columns))
    assert outcome.code == 2
    assert message in outcome.err


def test_a_blank_that_a_status_explains_is_judged_with_a_note(tmp_path):
    old = csv_of(tmp_path / "old.csv", dice=[*DICE[:11], ""], status=[""] * 11 + ["failed"])
    result = gate([csv_of(tmp_path / "new.csv", dice=DICE)], [old])
    assert any("no usable mask for c0011" in note for note in result.notes)


@pytest.fixture
def scored(bench, tmp_path):
    """Scores six synthetic cases that have only the label 1. One has no prediction."""

    def call(regions):
        for side, count in (("pred", 5), ("ref", 6)):
            (tmp_path / side).mkdir()
            for case in range(count):
                mask = np.zeros((16, 16, 16), np.uint8)
                mask[4 : 8 + case * (side == "ref"), 4:8, 4:8] = 1
                nib.save(nib.Nifti1Image(mask, np.eye(4)), tmp_path / side / f"c{case}.nii.gz")
        run = tmp_path / "run"
        arguments = [tmp_path / "pred", tmp_path / "ref", "--regions", regions, "--out", run]
        return run, bench("score", *arguments, "--json").json["summary"]["regions"]

    return call


def test_every_command_finds_the_same_means_and_absent_regions(scored):
    run, regions = scored("core=1,rim=2")
    assert regions["rim"]["absent"]
    result = compare(run)
    assert {
        (s.region, s.metric): [s.mean, s.median, s.ci_low, s.ci_high] for s in result.summaries
    } == {
        ("core", metric): list(found.values())
        for metric, found in regions["core"]["metrics"].items()
    }
    assert any("left out: rim" in note for note in result.notes)
    assert {outcome.region for outcome in gate([run], [run]).rules} == {None, "core"}
    assert [matrix.region for matrix in rank_board(load_entries([run])).matrices] == ["core"]


def test_no_mean_is_given_where_the_only_region_is_absent(bench, tmp_path):
    run = run_of(tmp_path / "run", dice=[1] * 5 + [0], status=["both-empty"] * 5 + ["missing"])
    assert compare(run, run).summaries == []
    assert "left out: lesion" in bench("compare", run, run).out
    assert [o.verdict for o in gate([run], [run]).rules if o.rule == "overall"] == ["skipped"]


def test_a_run_that_has_lost_a_row_is_not_compared_as_whole(scored):
    run, _ = scored("core=1")
    lines = (run / "scores.csv").read_text().splitlines(keepends=True)
    (run / "scores.csv").write_text("".join(line for line in lines if not line.startswith("c2,")))
    with pytest.raises(InputError, match="lost the rows of c2"):
        compare(run)
    with pytest.raises(InputError, match="lost the rows of c2"):
        gate([run], [run])
    assert "lost the rows of c2" in " ".join(compare(run, common_cases=True).remarks)
