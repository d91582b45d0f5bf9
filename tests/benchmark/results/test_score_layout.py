"""Tables as people and other tools lay them out. All scores here are made up."""

import json

import numpy as np
import openpyxl
import pandas as pd
import pytest

from lesionbench import compare
from lesionbench.benchmark.results.tables.reading import metrics_of, read_score_table
from lesionbench.errors import InputError
from support.score_tables import csv_of, run_of

DICE = np.linspace(0.6, 0.9, 12)


@pytest.fixture
def read(tmp_path):
    def call(text, name="s.csv"):
        (tmp_path / name).write_text(text)
        table = read_score_table(tmp_path / name)
        return table.scores, " ".join(table.remarks)

    return call


@pytest.mark.parametrize(
    "title", ["SubjectID", "PatientID", "participant", "Patient No.", "subj-id", "patient_name"]
)
def test_twelve_scans_of_two_people_are_two_subjects(tmp_path, title):
    people = {title: ["p", "q"] * 6}
    result = compare(
        csv_of(tmp_path / "a.csv", dice=DICE, **people),
        csv_of(tmp_path / "b.csv", dice=DICE - 0.1, **people),
    )
    assert (result.pairs[0].n_subjects, result.pairs[0].p_wilcoxon) == (2, 0.5)
    assert result.remarks == [f"Columns taken: '{title}' for the subject."]


def test_what_is_passed_over_or_guessed_about_subjects_is_said(read):
    assert "passed over: Proband. If one names" in read("case,Proband,dice\na,p,1\nb,p,1\n")[1]
    assert "No subject is given for b" in read("case,subject,dice\na,p,1\nb,,1\n")[1]
    scores, remarks = read("case,subject_id,PatientID,dice\na,1,p,1\nb,2,p,1\n")
    assert scores["subject"].tolist() == ["p", "p"]
    assert "passed over: subject_id" in remarks


@pytest.mark.parametrize(
    "label",
    [
        "Mean Dice", "mean ± std", "Average (n=12)", "ALL", "Total:", "Std. Dev.", "S.D.", "95% CI",
        "25quantile", "75%", "90percentile", "All cases", "Mean (site A)", "fold 1 mean",
        "Mean_HD95", "Mittelwert", "Mean (12 cases)",
    ],
)  # fmt: skip
@pytest.mark.parametrize("row", ["{},p,0.7 ± 0.1", ",{},"])
def test_a_summary_row_is_left_out_and_named(read, label, row):
    scores, remarks = read(f"case,subject,dice\na,p,0.6\nb,q,0.8\n{row.format(label)}\n")
    assert scores["case"].tolist() == ["a", "b"]
    assert f"summaries, not cases: '{label}'" in remarks


@pytest.mark.parametrize("case", ["ALL_001", "sub-01_avg", "max01", "SD-3", "Q1", "case 7", "dice"])
def test_an_id_that_resembles_a_summary_is_a_case(read, case):
    scores, remarks = read(f"case,dice\na,0.6\n{case},0.8\n")
    assert (len(scores), remarks) == (2, "")


@pytest.mark.parametrize(("last", "count"), [("0.67", 3), ("0.75", 4)])
def test_a_mean_under_an_unknown_label_is_told_by_its_value(read, last, count):
    assert len(read(f"case,dice\nc1,0.5\nc2,0.6\nc3,0.9\nKeskiarvo,{last}\n")[0]) == count


def test_the_table_of_brats(read):
    ids = [f"BraTS-GLI-{number}" for number in ("00001-000", "02063-100", "02063-101")]
    columns = {
        f"{metric}_{region}": np.array([0.1, 0.2, 0.3]) * scale + shift
        for metric, scale in (("LesionWise_Dice", 1), ("LesionWise_Hausdorff95", 10), ("Num_TP", 1))
        for region, shift in (("ET", 0), ("TC", 0.3), ("WT", 0.6))
    }
    cases = pd.DataFrame(columns, index=ids)
    summary = cases.describe().rename(index={"25%": "25quantile", "50%": "median"})
    scores, remarks = read(pd.concat([cases, summary]).to_csv())
    assert metrics_of(scores) == ["lesion_dice", "lesion_hd95"]
    means = scores.groupby("region")[["lesion_dice", "lesion_hd95"]].mean()
    assert means["lesion_dice"].to_dict() == pytest.approx({"ET": 0.2, "TC": 0.5, "WT": 0.8})
    assert means["lesion_hd95"]["WT"] == pytest.approx(2.6)
    assert (scores["case"].nunique(), scores["subject"].nunique()) == (3, 2)
    for text in ("'std'", "Num_TP_ET", "3 cases are of 2 people", "lesion_dice in ET"):
        assert text in remarks


@pytest.mark.parametrize(
    "text",
    [
        "Label,Dice_ET,Dice_WT,Hausdorff95_ET,Hausdorff95_WT\na,0.5,0.75,3,2\nStdDev,0,0,0,0\n",
        "ID,et dice (%),wt dice (%),HD95 ET (mm),HD95 WT (mm),dice_mean\na,50,75,3,2,0.6\n",
        "scan_id,Dice (ET),Dice (WT),hd_95_ET,hd_95_WT,NSD_0.5_ET\na,0.5,0.75,3,2,1\n",
        "SUBJECT;LABEL;DICE;95HD\na;ET;0.5;3\na;WT;0.75;2\n",
    ],
)
def test_regions_in_titles_or_in_a_column(read, text):
    scores = read(text)[0]
    assert scores[["case", "region", *metrics_of(scores)]].to_numpy().tolist() == [
        ["a", "ET", 0.5, 3],
        ["a", "WT", 0.75, 2],
    ]


@pytest.mark.parametrize(
    "name",
    ["{}.nii.gz", "/d/{}_0000.nii.gz", "C:\\d\\{}_seg.nrrd", "d/{}/seg.nii", "d/{}/flair.nii"],
)
@pytest.mark.parametrize("ids", [["c1", "c2"], ["c_0001", "c_0002"]])
def test_the_report_of_monai_meets_a_run(tmp_path, name, ids):
    files = [name.format(case) for case in ids]
    report = tmp_path / "val_mean_dice_raw.csv"
    report.write_text(f"filename,class0,mean\n{files[0]},0.5,0.5\n{files[1]},0.7,0.7\n")
    (pair,) = compare(report, run_of(tmp_path / "run", case=ids, dice=[0.4, 0.4])).pairs
    assert (pair.region, pair.mean_difference) == ("lesion", pytest.approx(0.2))


def test_the_summary_of_nnunet(read):
    def label(hits, reference, predicted):
        dice = 2 * hits / (reference + predicted) if reference + predicted else np.nan
        return {
            "Dice": dice,
            "IoU": dice / (2 - dice),
            "TP": hits,
            "n_ref": reference,
            "n_pred": predicted,
        }

    cases = [
        {"reference_file": f"/gt/c{n}.nii.gz", "metrics": {"(1, 2)": label(4, 4, 12), "2": own}}
        for n, own in enumerate((label(0, 0, 0), label(0, 3, 0)))
    ]
    scores, remarks = read(json.dumps({"metric_per_case": cases}), "summary.json")
    assert scores[["case", "region", "status"]].to_numpy().tolist() == [
        ["c0", "1+2", "ok"], ["c1", "1+2", "ok"],
        ["c0", "2", "both-empty"], ["c1", "2", "empty-prediction"],
    ]  # fmt: skip
    assert scores.loc[0, metrics_of(scores)].tolist() == pytest.approx([0.5, 1 / 3, 1 / 3, 1])
    assert "own mean skips it" in remarks
    with pytest.raises(InputError, match="nnU-Net"):
        read("[1]", "other.json")


def test_a_workbook_gives_the_percentages_that_it_shows(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["case", "Dice (%)"])
    book.active.append(["a", 0.85])
    book.active["B2"].number_format = "0.0%"
    book.save(tmp_path / "s.xlsx")
    assert read_score_table(tmp_path / "s.xlsx").scores["dice"].tolist() == [0.85]


@pytest.mark.parametrize(
    ("refused", "advice", "followed", "dice"),
    [
        ("case,Dice (%)\na,0.6\n", "take the unit out", "case,Dice\na,0.6\n", 0.6),
        ("case,Dice (%)\na,0.6\n", "write % in each cell", "case,Dice (%)\na,0.6%\n", 0.006),
        ("case,Dice_WT\na,60\n", r"'dice_wt \(%\)'", "case,dice_wt (%)\na,60\n", 0.6),
        (",who,dice\n0,a,0.6\n", "title 'case'", ",case,dice\n0,a,0.6\n", 0.6),
    ],
)
def test_following_the_advice_gives_the_right_score(read, refused, advice, followed, dice):
    with pytest.raises(InputError, match=advice):
        read(refused)
    assert read(followed)[0]["dice"].tolist() == pytest.approx([dice])
