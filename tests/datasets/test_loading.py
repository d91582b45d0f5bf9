"""Manifests, specs and pooling, through `load_dataset`."""

import numpy as np
import pytest

from lesionbench.datasets.loading import load_dataset, open_dataset
from lesionbench.errors import InputError
from support.cohorts import save
from support.trees import identities, labelled

MANIFEST = "case,T1w,flair,ventricles,pd,visit,mask\n007,a\\t1.nii,NA,v.nii,yes,1,a\\m.nii\n"


def cohort(folder, spec=None, manifest=MANIFEST, mask=None):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "manifest.csv").write_text(manifest, encoding="utf-8")
    if spec is not None:
        (folder / "dataset.toml").write_text(spec)
    if mask is not None:
        save(folder / "a/m.nii", mask)
    return folder


def test_only_modalities_are_inputs(tmp_path):
    dataset = load_dataset(cohort(tmp_path / "mine"))
    (case,) = dataset.cases
    assert identities(dataset) == [("007", "007", "mine")]
    assert dataset.modalities == tuple(case.images) == ("t1",)
    assert case.images["t1"].path == tmp_path / "mine/a/t1.nii"
    assert case.metadata.items() >= {"ventricles": "v.nii", "pd": "yes", "visit": "1"}.items()
    assert any("'ventricles' names files" in note for note in dataset.notes)


def test_masks_alone_are_a_cohort_and_sources_reopen_it(tmp_path, monkeypatch):
    monkeypatch.chdir(cohort(tmp_path / "mine", manifest="case,mask\nNA,m.nii\n"))
    dataset = load_dataset("manifest.csv")
    monkeypatch.chdir(tmp_path)
    assert (dataset.modalities, dataset.cases[0].id) == ((), "NA")
    assert load_dataset(dataset.sources) == dataset


def test_a_column_that_looks_like_the_subject_is_pointed_out(tmp_path):
    dataset = load_dataset(cohort(tmp_path, manifest="case,Patient ID,mask\n1,p,m.nii\n"))
    assert "name it 'subject'" in dataset.notes[0]


def test_subjects_that_look_the_same_are_the_same(tmp_path):
    rows = "case,subject,mask\n1,René M,a.nii\n2,Rene\u0301\u00a0M,b.nii\n"
    assert {case.subject for case in load_dataset(cohort(tmp_path, None, rows)).cases} == {"René M"}


def test_every_bad_row_is_kept_for_the_check(tmp_path):
    cohort(tmp_path, manifest="case,study,mask\n1,a,x.nii\n1,a,y.nii\n2,a,\n3,,z.nii\n")
    assert len(open_dataset(tmp_path).problems) == 3
    with pytest.raises(InputError, match=r"line 4: 'mask' is blank.*lists 2 more"):
        load_dataset(tmp_path)


def test_mistyped_names_get_the_nearest(tmp_path):
    cohort(
        tmp_path, manifest="case,t1,flair,t2,mask\n1,a.nii,b.nii,c.nii,m.nii\n2,a.nii,b.nii,,m.nii"
    )
    with pytest.raises(InputError, match="Did you mean 'demo'"):
        load_dataset("dmeo")
    with pytest.raises(InputError, match=r"Did you mean .*manifest\.csv"):
        load_dataset(tmp_path / "manifset.csv")
    with pytest.raises(InputError, match="Did you mean 'flair'"):
        load_dataset(tmp_path, modalities=["flare"])
    with pytest.raises(InputError, match="has no t2 for 2"):
        load_dataset(tmp_path, modalities=["t2"])
    assert load_dataset(tmp_path, modalities=["FLAIR", "T1w"]).modalities == ("t1", "flair")


def test_spec(tmp_path):
    spec = """
        format = 1
        name = "trial"
        modalities = ["ventricles", "T1"]
        ignore = 9
        convention = "isles22"
        license = "CC0"
        [labels]
        background = 0
        core = 1
        rim = 2
        [regions]
        whole = ["core", 2]
        core = 1
    """
    dataset = load_dataset(cohort(tmp_path, spec))
    assert (dataset.name, dataset.studies) == ("trial", ("trial",))
    assert dataset.modalities == ("t1", "ventricles")
    assert (dataset.labels, dataset.ignore) == ({"core": 1, "rim": 2}, (9,))
    assert dataset.regions == {"whole": (1, 2), "core": (1,)}
    assert (dataset.convention, dataset.licence) == ("isles22", "CC0")


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("format = 2", "in format 2"),
        ("modalites = []", "Did you mean 'modalities'"),
        ('layout = "brats2023"', "Did you mean 'brats-2023'"),
        ('manifest = "a\\m.csv"', "Write paths with /"),
        ('[labels]\ncore = 1\nname = "x"', r"Move it above \[labels\]"),
        ("labels = {core = 1}\nregions = {whole = [1, 2]}", "'whole' has 2"),
        ('labels = {core = 1}\nregions = {whole = ["croe"]}', "Did you mean 'core'"),
        ("regions = {whole = [0, 1]}", "count from 1"),
    ],
)
def test_faults_in_a_spec(tmp_path, spec, message):
    with pytest.raises(InputError, match=message):
        load_dataset(cohort(tmp_path, spec))


def test_pooled_cohorts_are_studies_in_any_order(tmp_path):
    sources = [cohort(tmp_path / name) for name in ("kes", "mcw")]
    dataset = load_dataset(sources)
    assert identities(dataset) == [("kes_007", "kes_007", "kes"), ("mcw_007", "mcw_007", "mcw")]
    assert load_dataset(sources[::-1]) == load_dataset(dataset.sources) == dataset
    with pytest.raises(InputError, match="Give each once"):
        load_dataset([sources[0], sources[0]])


def test_pooled_cohorts_of_one_name_are_told_apart(tmp_path):
    dataset = load_dataset([cohort(tmp_path / site / "data") for site in "ab"])
    assert dataset.studies == ("a-data", "b-data")


def test_pooling_keeps_what_each_cohort_means_by_a_label(tmp_path):
    ignoring = cohort(tmp_path / "a", "labels = {wmh = 1}\nignore = [2]", mask=labelled(1, 2))
    dataset = load_dataset([ignoring, cohort(tmp_path / "b", mask=labelled(1, 2))])
    first, second = (case.read_mask().data for case in dataset.cases)
    assert dataset.ignore == (2,)
    assert np.array_equal(first, labelled(1, 2))
    assert np.array_equal(second, labelled(1, 1))


def test_pooling_matches_labels_by_their_regions(tmp_path):
    new = cohort(tmp_path / "new", "regions = {WT = [1, 3], ET = [3]}")
    old = cohort(tmp_path / "old", "regions = {WT = [1, 4], ET = [4]}", mask=labelled(1, 4))
    case = load_dataset([old, new]).by_id["old_007"]
    assert np.array_equal(case.read_mask().data, labelled(1, 3))
    save(case.masks[0], labelled(1, 3))
    with pytest.raises(InputError, match="unexpected label 3"):
        case.read_mask()
    with pytest.raises(InputError, match="cannot be pooled"):
        load_dataset([old, cohort(tmp_path / "plain")])


@pytest.mark.parametrize(
    ("name", "cases", "studies", "modalities"),
    [
        ("ms-three-studies", 13, 3, ("t1", "flair")),
        ("stroke-isles22", 4, 1, ("dwi", "adc")),
        ("glioma-brats2015", 6, 1, ("t1c", "flair")),
    ],
)
def test_real_manifests(real_data, name, cases, studies, modalities):
    dataset = load_dataset(real_data / name / "manifest.csv")
    assert (len(dataset.cases), len(dataset.studies)) == (cases, studies)
    assert (dataset.modalities, dataset.notes) == (modalities, ())


@pytest.mark.parametrize(
    ("name", "cause"), [("r.png", "is a picture"), ("r.npz", "holds arrays"), ("r.csv", "binary")]
)
def test_a_binary_file_is_not_told_to_change_its_encoding(tmp_path, name, cause):
    (tmp_path / name).write_bytes(b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)))
    with pytest.raises(InputError, match=cause):
        load_dataset(tmp_path / name)
