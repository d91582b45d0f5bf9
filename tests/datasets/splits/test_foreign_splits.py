import json

import pytest

from lesionbench.datasets.loading import load_dataset
from lesionbench.datasets.splits.making import make_split
from lesionbench.errors import InputError
from support.trees import write_rows

# The files of the cases are 0_t1.nii, 0_mask.nii, 1_t1.nii and so on.
ROWS = [("a1", "a", "s", 1), ("a2", "a", "s", 2), ("b", "b", "s", 3), ("c", "c", "s", 4)]
TWO_FOLDS = [("fold-0", ("b", "c"), ("a1", "a2")), ("fold-1", ("a1", "a2"), ("b", "c"))]
HOLDOUT = [("holdout", ("a1", "a2", "b"), ("c",))]


def entry(index, **more):
    return {"image": [f"./data/{index}_t1.nii.gz"], "label": f"./data/{index}_mask.nii.gz", **more}


@pytest.fixture
def read(tmp_path):
    dataset = load_dataset(write_rows(tmp_path / "cohort", ROWS))

    def split_from(content):
        is_table = isinstance(content, str)
        path = tmp_path / ("folds.csv" if is_table else "folds.json")
        path.write_text(content if is_table else json.dumps(content))
        return make_split(dataset, str(path))

    return split_from


@pytest.mark.parametrize(
    ("content", "folds"),
    [
        ({"training": [entry(n, fold=n // 2) for n in range(4)], "testing": []}, TWO_FOLDS),
        ([entry(n, fold=n // 2) for n in range(4)], TWO_FOLDS),
        ([{"train": ["b", "c"], "val": ["a"]}, {"train": ["a"], "val": ["b", "c"]}], TWO_FOLDS),
        ({"fold_0": {"train": ["b", "c"], "val": ["a1", "a2"]}}, TWO_FOLDS[:1]),
        ({"training": [entry(n) for n in range(3)], "validation": [entry(3)]}, HOLDOUT),
        ({"train": ["a1_0000.nii.gz", "x/a2/t1.nii", "D:\\x\\b.nii"], "test": ["c"]}, HOLDOUT),
        ("Case ID;Fold\na1;0\na2;0\nb;1.0\nc;1\n", TWO_FOLDS),
        ("subject,fold\na,0\nb,1\nc,1\n", TWO_FOLDS),
        (",path,split\n0,/x/0_t1.nii,train\n1,1_t1.nii,train\n2,b,Train\n3,c,val\n", HOLDOUT),
        (
            "case,fold,split\na,0,val\nb,0,train\nc,0,train\na,1,train\nb,1,val\nc,1,val\n",
            TWO_FOLDS,
        ),
    ],
)
def test_the_splits_of_other_tools(read, content, folds):
    split = read(content)
    assert [(fold.name, fold.train, fold.test) for fold in split.folds] == folds
    assert split.notes == ()


def test_of_three_lists_the_test_cases_are_scored_and_the_rest_named(read):
    split = read("case,split\na,train\nb,val\nc,test\n")
    assert (split.folds[0].train, split.folds[0].test) == (("a1", "a2"), ("c",))
    assert split.notes == (
        "folds.csv has validation and test cases; the test cases are scored.",
        "Cases in no fold of folds.csv (1) are left out: b.",
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"training": [entry(n, fold=n % 2) for n in range(4)]}, "leaks: .*subject a"),
        ("case,split\na1,train\na2,test\n", "leaks: .*subject a"),
        ("case,fold\na,0\nb,1\nz,1\n", "the data set has no z"),
        ("case,split\na,train\nb,tset\n", "is 'tset'"),
        ("case,fold\na,0\nb,1\nc,#REF!\n", "numbered folds, and also #REF!"),
        ("case,age\na,3\n", "needs 'case', and either"),
        ({"training": [entry(0)], "test": ["./imagesTs/9.nii.gz"]}, "use --split kfold"),
        ({"name": "x"}, "no list of folds"),
    ],
)
def test_faults_are_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    "table", ["case,fold\na,0\nb,1\nc,test\n", "case,fold,set\na,0,train\nb,1,train\nc,0,test\n"]
)
def test_cases_held_out_of_cross_validation_are_never_trained_on(read, table):
    split = read(table)
    assert [fold.train for fold in split.folds] == [("b",), ("a1", "a2")]
    assert split.notes == ("Cases in no fold of folds.csv (1) are left out: c.",)
