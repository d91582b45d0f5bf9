import json
import shutil
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lesionbench.datasets.fingerprint import dataset_fingerprint
from lesionbench.datasets.loading import load_dataset
from lesionbench.datasets.splits.fold_rules import stratified
from lesionbench.datasets.splits.making import make_split
from lesionbench.errors import InputError
from support.cohorts import save
from support.trees import labelled, write_rows

ROWS = [(f"{study}{n}", f"{study}{n}", study, 1 + 10 * n) for study in "abc" for n in range(6)]
RULES = ("cross-study", "kfold", "sorted-kfold", "holdout", "a+b:c")


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return load_dataset(write_rows(tmp_path_factory.mktemp("plain"), ROWS))


@pytest.fixture(scope="module")
def tangled(tmp_path_factory):
    """a0 and a9 are one subject; a9 and c1 share a FLAIR, as do b0 and b1. T1 alone is chosen."""
    folder = tmp_path_factory.mktemp("tangled")
    write_rows(folder, [*ROWS, ("a9", "a0", "a", 5)], ("t1", "flair"))
    shutil.copy(folder / "18_flair.nii", folder / "13_flair.nii")
    shutil.copy(folder / "6_flair.nii", folder / "7_flair.nii")
    return load_dataset(folder, modalities=["t1"])


def written(tmp_path, *folds, **more):
    entries = [{"train": train.split(), "test": test.split()} for train, test in folds]
    (tmp_path / "split.json").write_text(json.dumps({"format": 1, "folds": entries, **more}))
    return tmp_path / "split.json"


def test_cross_study_holds_out_each_study(plain):
    split = make_split(plain)
    assert [fold.name for fold in split.folds] == ["a", "b", "c"]
    assert split.dataset_fingerprint == dataset_fingerprint(plain)
    for fold in split.folds:
        assert {case[0] for case in fold.test} == {fold.name}
        assert sorted(fold.train + fold.test) == sorted(plain.by_id)


def test_small_sites_are_grouped_whole(tmp_path):
    sizes = {"p": 5, "q": 3, "r": 2, "s": 1, "t": 1}
    rows = [(f"{site}{n}", f"{site}{n}", site, 1) for site in sizes for n in range(sizes[site])]
    folds = make_split(load_dataset(write_rows(tmp_path, rows)), folds=2).folds
    assert [len(fold.test) for fold in folds] == [6, 6]
    for fold in folds:
        assert {case[0] for case in fold.test} == set(fold.name.split("+"))
        assert {case[0] for case in fold.train}.isdisjoint(fold.name)


def test_named_studies(plain):
    (fold,) = make_split(plain, "A : b+c").folds
    assert (fold.name, len(fold.train), len(fold.test)) == ("b+c", 6, 12)


def test_kfold_gives_each_fold_a_small_and_a_large_lesion_of_each_study(plain):
    for seed in range(5):
        for fold in make_split(plain, "kfold", folds=3, seed=seed).folds:
            strata = [(case[0], int(case[1]) // 3) for case in fold.test]
            assert strata == [(study, half) for study in "abc" for half in (0, 1)]


@given(st.lists(st.tuples(st.sampled_from("abcd"), st.integers(0, 9)), min_size=5), st.integers())
def test_stratified_folds_are_even(cases, seed):
    study_of = {str(n): study for n, (study, _) in enumerate(cases)}
    sizes = {str(n): size for n, (_, size) in enumerate(cases)}
    tests = stratified([(case,) for case in study_of], study_of, sizes, 5, seed)
    assert sorted(case for test in tests for case in test) == sorted(study_of)
    for studies in ("abcd", *"abcd"):
        counts = [sum(study_of[case] in studies for case in test) for test in tests]
        assert max(counts) - min(counts) <= 1


def test_the_papers_rule_deals_sorted_names_in_turn(plain):
    ids = sorted(plain.by_id)
    folds = make_split(plain, "sorted-kfold").folds
    assert [list(fold.test) for fold in folds] == [ids[start::5] for start in range(5)]


def test_folds_depend_on_the_seed_and_on_nothing_else(plain, tmp_path):
    reordered = load_dataset(write_rows(tmp_path, ROWS[::-1]))
    for rule in RULES:
        assert make_split(reordered, rule, seed=3) == make_split(plain, rule, seed=3)
    assert make_split(plain, "kfold").fingerprint != make_split(plain, "kfold", seed=1).fingerprint
    # Published folds must come out the same in every release.
    assert make_split(plain, "holdout").folds[0].test == ("a3", "b2", "c3")


@pytest.mark.parametrize("rule", RULES)
def test_subjects_and_copies_are_never_on_both_sides(tangled, rule, tmp_path):
    for seed in range(6):
        split = make_split(tangled, rule, seed=seed)
        assert max(Counter(case for fold in split.folds for case in fold.test).values()) == 1
        for fold in split.folds:
            for group in {"a0", "a9", "c1"}, {"b0", "b1"}:
                assert group.isdisjoint(fold.train) or group.isdisjoint(fold.test)
    split.save(tmp_path / "saved.json")
    assert make_split(tangled, str(tmp_path / "saved.json")) == split


def test_cases_kept_out_of_training_are_named(tangled):
    assert "Fold c does not train on a0, a9" in make_split(tangled).notes[-1]


@pytest.mark.parametrize(
    ("folds", "message"),
    [
        ([("a0 b2", "a9")], "subject a0 as a0 in training and a9 in test"),
        ([("b0", "b1")], "the same scan as b0 in training and b1 in test"),
        ([("a0", "c1")], "a0 in training and c1 in test"),
        ([("a1 a2", "a2")], "a2 in both"),
        ([("a1", "a2"), ("a3", "a2")], "tests a2 in two folds"),
        ([("a1", "zz")], "another data set.*has no zz"),
        ([("a1", "")], "nothing in 'test'"),
    ],
)
def test_bad_split_files_are_refused_with_the_ids(tangled, tmp_path, folds, message):
    with pytest.raises(InputError, match=message):
        make_split(tangled, written(tmp_path, *folds))


def test_a_split_of_other_masks_names_the_case(plain, tmp_path):
    make_split(plain).save(tmp_path / "split.json")
    edited = load_dataset(write_rows(tmp_path, ROWS))
    save(edited.by_id["b2"].masks[0], labelled(1))
    with pytest.raises(InputError, match=r"another data set.*the mask differs for b2\."):
        make_split(edited, tmp_path / "split.json")
    with pytest.raises(InputError, match="another data set"):
        make_split(plain, written(tmp_path, ("a1", " ".join(plain.by_id)), dataset_fingerprint="f"))


def test_nnunet_folds_are_imported_and_ids_stay_text(tmp_path):
    ids = ("007", "NA", "1e3", "x/1")
    dataset = load_dataset(write_rows(tmp_path, [(case, case, "s", 1) for case in ids]))
    path = tmp_path / "splits_final.json"
    path.write_text('[{"train": ["007", "NA"], "val": ["x%2F1", "1e3"]}]', encoding="utf-16")
    (fold,) = make_split(dataset, path).folds
    assert (fold.name, fold.train, fold.test) == ("fold-0", ("007", "NA"), ("1e3", "x/1"))
    path.write_text('[{"train": [7], "val": ["NA"]}]')
    with pytest.raises(InputError, match="quotation marks"):
        make_split(dataset, path)


@pytest.mark.parametrize(
    ("split", "folds", "message"),
    [
        ("cross_stdy", None, "Did you mean 'cross-study'"),
        ("a:cc", None, "Did you mean 'c'"),
        ("a+b:b", None, "b on both sides"),
        ("a:", None, "Write A.B:C"),
        ("absent.json", None, "does not exist"),
        ("a:b", 3, "Leave out --folds"),
        ("kfold", 1, "at least 2"),
        ("kfold", 19, "--folds 18 or fewer"),
        ("cross-study", 4, "--folds 3 or fewer"),
    ],
)
def test_bad_requests(plain, split, folds, message):
    with pytest.raises(InputError, match=message):
        make_split(plain, split, folds=folds)


def test_one_study_is_pointed_to_kfold(tmp_path):
    dataset = load_dataset(write_rows(tmp_path, ROWS[:4]))
    with pytest.raises(InputError, match=r"only one.*--split kfold"):
        make_split(dataset)
    assert len(make_split(dataset, "kfold").folds) == 4


def test_many_studies_get_a_suggestion_that_works(bench, tmp_path):
    manifest = write_rows(tmp_path, [(f"c{n}", f"c{n}", f"R{n:03}", n + 1) for n in range(55)])
    (remark,) = bench("data", "split", manifest, "--json").json["remarks"]
    assert "plans 55 trainings" in remark
    assert "--folds 5 " in remark
    grouped = bench("data", "split", manifest, "--folds", 5, "--json").json
    assert ([len(fold["test"]) for fold in grouped["folds"]], grouped["remarks"]) == ([11] * 5, [])
