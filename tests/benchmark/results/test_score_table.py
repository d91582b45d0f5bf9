import numpy as np
import pytest

from lesionbench.benchmark.results.rows import CaseScore, write_scores
from lesionbench.benchmark.results.tables.reading import metrics_of, read_scores
from lesionbench.benchmark.statistics.entries import load_entries
from lesionbench.errors import InputError
from support.score_tables import csv_of, run_of


@pytest.fixture
def read(tmp_path):
    def call(text, encoding="utf-8"):
        (tmp_path / "s.csv").write_bytes(text.encode(encoding))
        return read_scores(tmp_path / "s.csv")

    return call


@pytest.mark.parametrize(
    "text",
    [
        "case,dice,hd95\n007,0.5,1.234\nNA,0.25,1200.5\n",
        "case,dice,hd95\nNA,0.25,1200.5\n007,5E-1,1.234\n",
        "Case;DSC;HD95 (mm)\r\n007;0,5;1,234\r\nNA;0,25;1.200,5\r\n",
        'case,dice,hd95_mm\n007,"0,5","1,234"\nNA,"0,25","1 200,5"\n',
        'My results\n\n,case,Dice (%),hd95\n0,007,50,1.234\n1,NA,25,"1,200.5"\n',
        "case\tDice score\thd95\tseconds\n007\t50%\t1.234\t3\nNA\t25 %\t1200.5\tn/k\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_every_spelling_gives_the_same_scores(read, text, encoding):
    scores = read(text, encoding)
    assert metrics_of(scores) == ["dice", "hd95"]
    assert scores[["case", "region", "status", "dice", "hd95"]].to_numpy().tolist() == [
        ["007", "lesion", "ok", 0.5, 1.234],
        ["NA", "lesion", "ok", 0.25, 1200.5],
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("case,dice\na,0.5\nb,85\n", r"line 3: dice '85'.*'dice \(%\)'"),
        ("case,dice\na,0.5\na,0.6\n", "line 3: case a comes twice"),
        ("case,dice\na,good\n", "line 2: dice 'good' is not a number"),
        ("case,dice\na,0_1\n", "not a number"),
        ("case,hd95\na,-1\n", "is negative"),
        ("case,hd95\na,5%\n", "is a percentage"),
        ("case;hd95\na;1,234\n", "two ways"),
        ("case;dice;hd95\na;0,5;1.234\n", "two ways"),
        ("case,hd95 (cm)\na,1\n", "not plain hd95 in mm"),
        ("case,dice,dsc\na,1,1\n", "both hold dice"),
        ("case,dice\nMean,0.5\n", "no scores of single cases"),
        ("case,dice\na,\nb,\n", "every cell of dice is blank"),
        ("case,Dice (%)\na,0.6\nb,0.9\n", "says percent, but no value is over 1"),
        (",dice\n0,0.6\n1,0.9\n", "only numbers the rows"),
        ("filename,class0,mean\na,1,1\n", "name has no metric"),
        ("case,status,dice\na,valid,1\n", "rename the column"),
        ("case,dice\na,0.5\nExported on Monday\n", "looks like a remark"),
        ("case,dice\n,0.5\n", "case is blank"),
        ("case,dice\n", "no scores"),
        ("case,score\na,1\n", "no metric"),
        ("who,dice\na,1\n", "no column 'case'.*Rename the right one"),
        ("case,status,dice\na,faild,1\n", "Did you mean 'failed'"),
        ("case,region,dice\na,WT,1\na,ET,1\nb,WT,1\n", "case b has no row for region ET"),
        ("case,region,dice\na,WT,1\nb,,1\n", "region is blank"),
        ("case,subject,region,dice\na,1,WT,1\na,2,ET,1\n", "another subject"),
        ("case,dice,convention\na,1,medpy\nb,1,monai\n", "mixes the conventions"),
    ],
)
def test_a_doubtful_table_is_refused_with_the_cause(read, text, message):
    with pytest.raises(InputError, match=message) as caught:
        read(text)
    assert "s.csv" in str(caught.value)


def test_statuses_are_worked_out_from_the_numbers(read):
    scores = read(
        "case,reference_ml,prediction_ml,dice,hd\n"
        "a,0,0,nan,nan\nb,0,2,nan,inf\nc,2,0,0,0\nd,2,,,#N/A\ne,,,1,nan\nf,,,0,0\n"
    )
    assert scores["status"].tolist() == [
        "both-empty", "empty-reference", "empty-prediction", "missing", "both-empty", "ok",
    ]  # fmt: skip
    assert not np.isfinite(scores["hd"]).any()


def test_a_patient_column_names_the_subject(read):
    assert read("case,Patient ID,dice\na,é,1\nb,e\u0301,1\n")["subject"].tolist() == ["é", "é"]


def test_what_a_run_writes_is_read_back(tmp_path):
    values = {"dice": 1 / 3, "hd": np.inf, "volume_difference_ml": -1.234}
    write_scores(tmp_path / "s.csv", [CaseScore(case="=SUM(A1)", subject="01", values=values)])
    row = read_scores(tmp_path / "s.csv").iloc[0]
    assert row[["case", "subject", *values]].tolist() == ["=SUM(A1)", "01", *values.values()]


def test_namesakes_get_distinct_names(tmp_path):
    runs = [run_of(tmp_path / "runs" / name, {"name": "unet"}, dice=[1]) for name in ("s1", "s2")]
    tables = [run / "scores.csv" for run in runs]
    own = csv_of(tmp_path / "mine.csv", dice=[1])

    def names(*sources):
        return [entry.name for entry in load_entries(sources)]

    assert names(*runs, own) == ["unet (s1)", "unet (s2)", "mine"]
    assert names(tmp_path / "runs") == ["unet (s1)", "unet (s2)"]
    assert names(*tables) == ["scores (s1)", "scores (s2)"]
    assert names(own, own) == ["mine", "mine (2)"]


def test_a_table_pasted_from_markdown_keeps_its_cases_alone(tmp_path):
    (tmp_path / "scores.csv").write_text("case,dice\na,0.5\n```\n")
    assert read_scores(tmp_path / "scores.csv")["case"].tolist() == ["a"]
