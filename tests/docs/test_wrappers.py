"""The manual's wrappers of MONAI and ONNX models run as written."""

import re
import shlex
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

from support.cohorts import write_cohort

PAGE = (Path(__file__).parents[2] / "docs/how-to/evaluate.md").read_text(encoding="utf-8")


@pytest.fixture
def follow(bench, tmp_path, monkeypatch, no_figures):
    monkeypatch.chdir(tmp_path)
    write_cohort(Path("stroke"), per_study=1, side=32)

    def follow_example(name):
        code, command = re.search(
            rf"(# {name}\n.*?)```.*?```sh\nbench (.*?)\n", PAGE, re.S
        ).groups()
        Path(name).write_text(code)
        return bench(*shlex.split(command), "--out", "run")

    return follow_example


def test_monai(follow):
    import torch
    from monai.networks.nets import UNet
    from monai.transforms import NormalizeIntensity

    torch.manual_seed(0)
    network = UNet(3, 1, 2, channels=(8, 16, 32), strides=(2, 2)).eval()
    torch.save(network.state_dict(), "weights.pt")
    assert follow("monai_model.py").code == 0
    image = nib.load("stroke/a0/t1.nii.gz").get_fdata(dtype=np.float32)
    expected = network(NormalizeIntensity(nonzero=True)(image[None])[None])[0].argmax(0).numpy()
    assert 0 < expected.mean() < 1
    assert (nib.load("run/predictions/a0.nii.gz").get_fdata() == expected).mean() > 0.9999
    assert "already complete" in follow("monai_model.py").err
    torch.save(UNet(3, 1, 2, channels=(8, 16, 32), strides=(2, 2)).state_dict(), "weights.pt")
    assert "(weights.pt)" in follow("monai_model.py").err


def save_onnx(level):
    """A convolution whose second logit is positive above this share of the brightest voxel."""
    import onnx
    from onnx import helper, numpy_helper

    weights = {"w": np.reshape([0, 50], (2, 1, 1, 1, 1)), "b": np.array([0, -50 * level])}
    image, logits = (
        helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, [1, count, None, None, None])
        for name, count in (("image", 1), ("logits", 2))
    )
    node = helper.make_node("Conv", ["image", "w", "b"], ["logits"])
    stored = [numpy_helper.from_array(own.astype("f4"), name) for name, own in weights.items()]
    graph = helper.make_graph([node], "bright", [image], [logits], stored)
    model = helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", 17)])
    onnx.save(model, "model.onnx")


def test_onnx(follow):
    save_onnx(0.7)
    assert follow("onnx_model.py").code == 0
    image = nib.load("stroke/a0/t1.nii.gz").get_fdata()
    mask = nib.load("run/predictions/a0.nii.gz").get_fdata()
    assert np.array_equal(mask, image > 0.7 * image.max())
    assert Path("run/probabilities/1/a0.nii.gz").is_file()
    assert "already complete" in follow("onnx_model.py").err
    save_onnx(0.2)
    assert "(model.onnx)" in follow("onnx_model.py").err
