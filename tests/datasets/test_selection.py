import pytest

from lesionbench import InputError, check_dataset, load_dataset
from lesionbench.datasets.fingerprint import dataset_fingerprint
from support.small_cohort import write_cohort


@pytest.fixture
def manifest(tmp_path):
    return write_cohort(tmp_path / "cohort")


def ids(dataset):
    return [case.id for case in dataset]


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        ("study=north", ["007", "008"]),
        (" Study = North ", ["007", "008"]),
        ("study=north,south", ["007", "008", "7"]),
        (["study=north", "study=south"], ["007", "008", "7"]),
        (["study=north", "sex=F"], ["007"]),
        ("study=Paris, Est", ["x9"]),
        ("sex=f", ["007", "7"]),
        ("grade=", ["7"]),
        ({"Grade": 3}, ["007", "x9"]),
        ({"subject": ["p1", "p4"]}, ["007", "x9"]),
        ("case=7", ["7"]),
        ("flair=", ["7"]),
        ("mask=008/mask.nii.gz", ["008"]),
        ("mask_quality=poor", ["7"]),
    ],
)
def test_where_keeps_the_matching_cases_and_can_be_opened_again(manifest, where, kept):
    dataset = load_dataset(manifest, where=where)
    assert ids(dataset) == kept
    assert dataset.notes[-1].startswith(f"Narrowed to {len(kept)} of 4 cases by ")
    again = load_dataset(list(dataset.sources))
    assert (ids(again), again.sources, again.notes) == (kept, dataset.sources, dataset.notes)


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("study=east", "Paris, Est, north, south"),
        ("study=north,east", "No case has study=east"),
        ("grade=5", r"\(blank\), 3, 3.0, 4.0"),
        ("site=north", "no column 'site'.* study.* sex, grade"),
        (["study=south", "sex=m"], "matches study=south and sex=M, m"),
        ("north", "COLUMN=VALUE"),
        ("grade>=3", "COLUMN=VALUE"),
        ({"study": []}, "No study was named"),
    ],
)
def test_what_matches_nothing_is_refused_with_what_there_is(manifest, where, message):
    with pytest.raises(InputError, match=message):
        load_dataset(manifest, where=where)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("ids.txt", b"007\nx9\n"),
        ("ids", b"\xef\xbb\xbf007 \r\n\r\n# a comment\r\nX9"),
        ("ids.txt", "007,x9".encode("utf-16")),
        ("ids.csv", b"age;Case\n3;007\n4;x9\n"),
        ("ids.csv", b'"case"\n"007"\n"x9"\n'),
        ("ids.json", b'["007", "x9"]'),
    ],
)
def test_a_file_lists_cases(manifest, tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    assert ids(load_dataset(manifest, cases=str(tmp_path / name))) == ["007", "x9"]


def test_a_list_of_cases_is_recorded_itself_and_joins_where(manifest):
    dataset = load_dataset(manifest, cases="007,7,x9", where="sex=F")
    assert ids(dataset) == ["007", "7"]
    assert dataset_fingerprint(load_dataset(dataset.sources)) == dataset_fingerprint(dataset)
    for cases, message in ((["009"], "Unknown case '009'"), ([], "No case"), ("a.txt", "a.txt")):
        with pytest.raises(InputError, match=message):
            load_dataset(manifest, cases=cases)


def test_the_remaining_cases_decide_the_modalities_unless_those_were_named(manifest):
    assert load_dataset(manifest).modalities == ("t1",)
    assert load_dataset(manifest, where="study=north").modalities == ("t1", "flair")
    spec = manifest.with_name("dataset.toml")
    spec.write_text('modalities = ["t1"]')
    assert load_dataset(spec, where="study=north").modalities == ("t1",)


def test_faults_of_cases_that_are_left_out_do_not_count(manifest):
    manifest.write_text(manifest.read_text().replace("x9/mask.nii.gz", ""))
    (manifest.parent / "7" / "mask.nii.gz").unlink()
    assert check_dataset(manifest, where="study=north", progress=False).errors == 0
    with pytest.raises(InputError, match="'mask' is blank"):
        load_dataset(manifest, where="sex=m")


def test_pooled_data_sets_are_narrowed_as_one(manifest, tmp_path):
    other = write_cohort(tmp_path / "other")
    dataset = load_dataset([manifest, other], where="site=south")
    assert ids(dataset) == ids(load_dataset(dataset.sources)) == ["cohort_7", "other_7"]


def test_raters_are_neither_metadata_nor_images_and_change_no_fingerprint(manifest):
    dataset = load_dataset(manifest)
    case = dataset["007"]
    assert case.raters == {name: manifest.parent / "007" / f"{name}.nii.gz" for name in "bc"}
    assert list(dataset["x9"].raters) == ["b"]
    assert case.metadata == {"sex": "F", "grade": "3.0", "mask_quality": "good"}
    assert (set(case.images), case.is_consensus, dataset.notes) == ({"t1", "flair"}, False, ())
    manifest.write_text(manifest.read_text().replace("mask_b,mask_c", "other_b,other_c"))
    assert dataset_fingerprint(load_dataset(manifest)) == dataset_fingerprint(dataset)
