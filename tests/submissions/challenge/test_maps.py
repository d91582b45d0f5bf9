"""Probability maps in a zip of masks."""

import nibabel as nib
import numpy as np
import pytest

from support.challenge import Host, mean_of, new_challenge, nifti, shifted_masks


@pytest.fixture
def host(tmp_path):
    return Host(new_challenge(tmp_path, ('"hd95"]', '"pr_auc"]')))


def maps(challenge, inside):
    images = {
        name: nib.Nifti1Image.from_bytes(raw) for name, raw in shifted_masks(challenge).items()
    }
    return {
        f"probabilities/{name}": nifti(np.where(image.get_fdata(), inside, 0.1), image.affine)
        for name, image in images.items()
    }


def test_maps_are_scored_and_masks_stand_in_for_absent_ones(host):
    team, masks = host.client("Alpha"), shifted_masks(host.challenge, 1)
    assert mean_of(host.outcome(team, masks | maps(host.challenge, 0.8)), "pr_auc") == 1
    without = host.outcome(team, masks)
    assert mean_of(without, "pr_auc") < 0.95
    assert all("mask stood in" in each["message"] for each in without["files"])


def test_a_folder_around_everything_does_not_make_masks_into_maps(host):
    files = shifted_masks(host.challenge, 1) | maps(host.challenge, 0.8)
    wrapped = {f"prob-unet/{name}": content for name, content in files.items()}
    assert mean_of(host.outcome(host.client("Alpha"), wrapped), "pr_auc") == 1


def test_logits_reject_the_upload_and_no_folder_of_the_server_is_named(host, tmp_path):
    outcome = host.outcome(
        host.client("Alpha"), shifted_masks(host.challenge) | maps(host.challenge, 7.5)
    )
    assert outcome["status"] == "rejected"
    assert all("not a probability map" in each["message"] for each in outcome["files"])
    assert str(tmp_path) not in str(outcome)
