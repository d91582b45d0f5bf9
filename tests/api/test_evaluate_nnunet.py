"""`bench evaluate` on a results folder that nnU-Net's own trainer wrote."""

import json
from dataclasses import replace

import nibabel as nib
import numpy as np
import pytest

from lesionbench import InputError, evaluate, load_dataset, load_run, robustness
from support.nnunet import REGIONS, needs_nnunet, own_command, train_as_nnunet_does, write_raw


@pytest.mark.slow
@needs_nnunet
def test_it_gives_nnunets_masks_and_guards_scans_labels_and_channels(bench, tmp_path, no_figures):
    results = train_as_nnunet_does(tmp_path, REGIONS, "2d", "SimpleITKIOWithReorient")
    raw, out = write_raw(tmp_path / "test", (10, 11), REGIONS), tmp_path / "run"
    training = next((tmp_path / "raw").iterdir())
    done = bench("evaluate", results, "--dataset", raw, "--trained-on", training, "--out", out)
    assert done.code == 0, done.err
    assert load_run(out).record.validation.kind == "external validation"
    own_command(
        *(tmp_path, "nnUNetv2_predict", "-i", raw / "imagesTr", "-o", tmp_path / "theirs", "-d", 1),
        *("-c", "2d", "-f", 0, 1, "-device", "cpu", "-npp", 0, "-nps", 0),
    )
    for name in ("c10.nii.gz", "c11.nii.gz"):
        theirs = nib.load(tmp_path / "theirs" / name).get_fdata()
        assert theirs.any()
        assert np.array_equal(nib.load(out / "predictions" / name).get_fdata(), theirs)

    def refused(dataset, said, **more):
        with pytest.raises(InputError, match=said):
            evaluate(results, dataset, out=out, progress=False, **more)

    refused(raw, "differs in", fold=0)
    refused(training, "trained on the images", trained_on=training)
    refused(replace(load_dataset(raw), regions={"whole": (1, 2), "core": (1,)}), "not the labels")
    described = json.loads((results / "dataset.json").read_text())
    described["channel_names"]["1"] = "MRI"
    (results / "dataset.json").write_text(json.dumps(described))
    refused(raw, "needs mri")
    refused(raw, "Keep that order", modalities="flair,t1")
    named = evaluate(results, raw, modalities="t1,flair", out=tmp_path / "named", progress=False)
    assert "nnU-Net was given flair as its mri." in named.remarks
    assert named.scores["dice"].tolist() == load_run(out).scores["dice"].tolist()

    with pytest.raises(InputError, match="name it with `model`"):
        robustness(named, shifts="contrast", progress=False)
    shifted = robustness(named, shifts="contrast", model=results, progress=False)
    assert shifted.to_frame()["strength"].unique().tolist() == [1.25, 1.5, 2.0]
    assert not [each for each in shifted.remarks if "other masks" in each or "failed" in each]
