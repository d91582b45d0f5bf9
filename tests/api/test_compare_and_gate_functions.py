from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from lesionbench import InputError, compare, gate, load_run, score
from lesionbench.benchmark.statistics.entries import load_entries
from support.score_tables import csv_of, frame_of, run_of

DICE = np.random.default_rng(0).uniform(0.4, 0.8, 20)
WORSE = DICE - np.linspace(0.02, 0.1, 20)
OLD, NEW = frame_of(dice=DICE), frame_of(dice=WORSE)


def scores_of(shift, **choices):
    """Six cubes, each against itself moved along one axis."""
    rows = []
    for size in range(3, 9):
        reference = np.zeros((12, 12, 12), np.uint8)
        reference[:size, :size, :size] = 1
        scores = score(np.roll(reference, shift, 0), reference, spacing=1, **choices)
        rows.append(replace(scores.rows[0], case=f"c{size}", subject=f"c{size}"))
    return replace(scores, rows=tuple(rows))


@pytest.mark.parametrize(
    "respelt",
    [
        lambda frame: frame,
        lambda frame: frame.sample(frac=1, random_state=0),
        lambda frame: frame.set_index("case"),
        lambda frame: frame.set_index("case", drop=False),
        lambda frame: frame.set_index("case").rename_axis(None),
        lambda frame: frame.set_index("case")["dice"],
        lambda frame: frame.assign(region="lesion").set_index(["case", "region"]),
        lambda frame: frame.rename(columns={"case": "Patient ID", "dice": " DSC "}),
        lambda frame: frame.convert_dtypes(),
        lambda frame: pd.concat([frame, pd.DataFrame({"case": ["mean"], "dice": [0.5]})]),
    ],
)
def test_a_frame_gives_what_its_file_gives(tmp_path, respelt):
    files = csv_of(tmp_path / "new.csv", dice=WORSE), csv_of(tmp_path / "old.csv", dice=DICE)
    assert compare({"new": respelt(NEW), "old": OLD}).pairs == compare(*files).pairs
    assert gate(respelt(NEW), against=OLD).rules == gate(*files).rules


def test_columns_in_two_levels_name_the_regions():
    wide = pd.DataFrame({("dice", "WT"): DICE, ("dice", "ET"): WORSE}, index=OLD["case"])
    means = {summary.region: summary.mean for summary in compare(wide).summaries}
    assert means == pytest.approx({"WT": DICE.mean(), "ET": WORSE.mean()})


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (OLD.assign(dice=100 * DICE), "data frame 'new', row 0: dice .* more than a perfect"),
        (pd.concat([OLD, OLD]), "row 20: case c0000 comes twice"),
        (OLD[["dice"]], "only numbers the rows"),
        (OLD[["case"]], "has no metric"),
        (OLD[["case", "dice", "dice"]], "two columns named 'dice'"),
        (OLD[:0], "no scores of single cases"),
        (pd.DataFrame(), "needs case ids and scores"),
        (DICE, "type float64"),
        (None, "type NoneType"),
        ([], "'new' is empty"),
    ],
)
def test_what_cannot_be_read_is_named(source, message):
    with pytest.raises(InputError, match=message):
        compare({"new": source, "old": OLD})


def test_entries_are_named_by_keys_or_else_by_themselves(tmp_path):
    runs = [run_of(tmp_path / name, dice=DICE) for name in "ab"]
    entries = load_entries([load_run(runs[0]), [OLD], {"mine": runs[1], "all": tmp_path, 7: NEW}])
    assert [entry.name for entry in entries] == ["a", "entry 2", "mine", "all (a)", "all (b)", "7"]
    result = gate([NEW, NEW.assign(dice=WORSE - 0.001)], against={"old": runs[0]})
    assert (result.candidate, result.baseline) == (["candidate 1", "candidate 2"], ["old"])


def test_scores_bring_their_convention_options_track_and_remarks():
    near, far = scores_of(1), scores_of(2)
    result = compare({"near": near, "far": replace(far, notes=("Drawn by a script.",))})
    assert result.pairs[0].mean_difference == pytest.approx(np.mean(1 / np.arange(3, 9)))
    assert result.remarks == ["'far': Drawn by a script."]
    assert result.entries[0]["convention"] == near.convention
    assert gate(far, against=near).verdict == "fail"
    for other, difference in (
        (scores_of(2, convention="monai"), "conventions differ"),
        (replace(far, track="interactive"), "tracks differ"),
        (scores_of(2, lesion_dilation=3), "lesion_dilation is None against 3"),
    ):
        with pytest.raises(InputError, match=difference):
            compare(near.to_frame().drop(columns="convention"), near, other)


def test_the_functions_write_what_the_commands_write(bench, tmp_path):
    new, old = run_of(tmp_path / "new", dice=WORSE), run_of(tmp_path / "old", dice=DICE)
    (policy := tmp_path / "policy.toml").write_text("[metrics.dice]\nmargin = 0.2\n")
    files = {name: tmp_path / name for name in ("csv", "junit", "markdown")}
    bench("compare", new, old, "--csv", files["csv"])
    reports = "--junit", files["junit"], "--markdown", files["markdown"]
    bench("gate", new, "--against", old, "--policy", policy, "--strict", *reports)
    copies = {name: f"{path}-copy" for name, path in files.items()}
    compare(new, old, csv=copies.pop("csv"))
    assert gate(new, against=old, policy=str(policy), strict=True, **copies).verdict == "pass"
    for name, path in files.items():
        assert (tmp_path / f"{name}-copy").read_bytes() == path.read_bytes()
    with pytest.raises(InputError, match="one of the inputs"):
        compare(load_run(new), OLD, csv=new / "scores.csv")
    with pytest.raises(InputError, match="one of the inputs"):
        gate(NEW, against=OLD, policy=policy, markdown=policy)


def test_results_are_short_in_a_notebook():
    many = compare({f"<m{i}>": frame_of(dice=DICE - i / 100) for i in range(12)})
    verdict = gate({"<m0>": NEW}, against=OLD)
    for result in (many, verdict, compare({"<m0>": OLD})):
        page = result._repr_html_()
        assert len(repr(result)) < 100
        assert len(page) < 6000
        assert "&lt;m0&gt;" in page
        assert "<m0>" not in page
        assert "None" not in page
    assert "&lt;0.0001" in compare(OLD, NEW)._repr_html_()
    assert many.to_frame()["p_holm"].tolist() == [pair.p_holm for pair in many.pairs]
    assert compare(OLD[:3], NEW[:3]).to_frame()["ci_low"].dtype == float
    assert verdict.to_frame()["verdict"].tolist() == ["pass", "fail", "pass"]
