from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest

import lesionbench
from lesionbench import InputError, check_dataset, export_dataset, load_dataset, make_split, predict
from lesionbench.baselines.registry import built_in_methods
from lesionbench.datasets.images.image_files import ImageFile


@pytest.fixture(scope="module")
def demo():
    return load_dataset("demo")


def test_a_data_set_is_a_collection_of_cases(demo):
    case = demo.cases[1]
    assert list(demo) == list(demo.cases)
    assert demo[case.id] is demo[1] is case
    assert case.id in demo
    assert replace(demo, cases=())
    with pytest.raises(InputError, match="Did you mean"):
        demo[case.id + "x"]
    split = make_split(demo)
    assert max(len(repr(each)) for each in (demo, case, split, case.read_mask())) < 120
    assert "<b>" not in replace(demo, name="<b>")._repr_html_()
    assert split.folds[0].name in split._repr_html_()


def test_an_image_that_is_stored_otherwise_comes_on_the_cases_grid(demo, tmp_path):
    case = demo[0]
    stored = nib.load(case.images["t1"].path)
    nib.save(stored.slicer[::-1], tmp_path / "t1.nii")
    mirrored = replace(case, images={"t1": ImageFile(tmp_path / "t1.nii")})
    assert np.allclose(mirrored.image("T1w"), stored.get_fdata(), atol=0.1)


def test_predict_gives_the_mask_that_the_run_scored(demo, tmp_path):
    trained = lesionbench.run("threshold", demo, out=tmp_path / "run", progress=False)
    fold = make_split(demo).folds[0]
    case = demo[fold.test[0]]
    images = {name: image.path for name, image in case.images.items()}
    classes = {each.id: each for each in built_in_methods()}
    found = predict(trained, images, fold=fold.name, method=classes["threshold"])
    row = trained.scores.set_index("case").loc[case.id]
    assert found.prediction_ml == pytest.approx(row.prediction_ml)
    assert lesionbench.score(found.mask, case.masks[0])["dice"] == pytest.approx(row.dice)
    assert found.trained_on == []
    written = predict(trained.path, list(images.values()), fold=fold.name, out=tmp_path / "m.nii")
    assert np.array_equal(nib.load(written.out).dataobj, found.mask.data)
    with pytest.raises(InputError, match="not of unet-3d"):
        predict(trained, images, method=classes["unet-3d"])
    with pytest.raises(InputError, match="give its path"):
        predict(trained, {"t1": case.image("t1")})


def test_check_lists_a_problem_and_export_refuses_foreign_folds(demo, tmp_path):
    lost = replace(demo[0], masks=(tmp_path / "gone.nii",))
    checkup = check_dataset(replace(demo, cases=(lost, demo[1])))
    assert checkup.errors
    assert (lost.id,) in checkup.to_frame()["cases"].tolist()
    split = make_split(demo)
    with pytest.raises(InputError, match="cross-study"):
        export_dataset(replace(demo, cases=demo.cases[:3]), tmp_path / "out", split=split)
    assert export_dataset(demo, tmp_path / "out", split=split).split is split
