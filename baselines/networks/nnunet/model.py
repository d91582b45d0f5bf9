"""A trained nnU-Net, which predicts through the package's own steps."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ....benchmark.methods.method import Prediction, Scan
from ....datasets.images.resampling import resample
from ....datasets.images.volume import Array, Grid, Volume
from .package import contained

if TYPE_CHECKING:
    from torch import Tensor, nn

# Whether each of nnU-Net's readers turns a scan to RAS. All of them reverse the order of its axes.
READERS = {
    "SimpleITKIO": False,
    "NibabelIO": False,
    "SimpleITKIOWithReorient": True,
    "NibabelIOWithReorient": True,
}


@dataclass(frozen=True, kw_only=True)
class Model:
    plans: dict[str, Any]
    description: dict[str, Any]
    """nnU-Net's `dataset.json`."""
    configuration: str
    network: "nn.Module"
    folds: Sequence[Mapping[str, "Tensor"]]
    """The weights of each. Their logits are averaged."""
    mirror_axes: Sequence[int] | None

    def predict(self, channels: Sequence[Volume], scan: Scan, device: str) -> Prediction:
        """What `nnUNetv2_predict` gives, on the scan's grid and with a map for each label."""
        grid = _shared_grid(channels) or scan.grid
        if READERS[self.plans["image_reader_writer"]]:
            grid = upright(grid)
        images = np.stack([finite_on(grid, channel).T for channel in channels])
        # A header holds its spacing in single precision, and nnU-Net rounds shapes by it.
        spacing = grid.spacing[::-1].astype(np.float32).tolist()
        with contained():
            labels, maps = self._segment(images, spacing, device)

        def on_scan(values: Array, *, labels: bool = False) -> Array:
            return resample(Volume(values.T, grid.affine), scan.grid, labels=labels).data

        return Prediction(
            on_scan(labels, labels=True), {label: on_scan(maps[label]) for label in sorted(maps)}
        )

    def _segment(
        self, images: Array, spacing: list[float], device: str
    ) -> tuple[Array, dict[int, Array]]:
        import torch
        from nnunetv2.inference import export_prediction
        from nnunetv2.inference.predict_from_raw_data import nnUNetPredictor
        from nnunetv2.utilities.plans_handling.plans_handler import PlansManager

        plans = PlansManager(self.plans)
        chosen = plans.get_configuration(self.configuration)
        predictor = nnUNetPredictor(device=torch.device(device), allow_tqdm=False)
        predictor.manual_initialization(
            self.network, plans, chosen, self.folds, self.description, "", self.mirror_axes
        )
        prepared, _, properties = chosen.preprocessor_class(verbose=False).run_case_npy(
            images, None, {"spacing": spacing}, plans, chosen, self.description
        )
        logits = predictor.predict_logits_from_preprocessed_data(torch.from_numpy(prepared))
        classes = predictor.label_manager
        labels, outputs = (
            export_prediction.convert_predicted_logits_to_segmentation_with_correct_shape(
                logits.cpu(), plans, chosen, classes, properties, True, torch.get_num_threads()
            )
        )
        if classes.has_regions:
            return labels, label_maps(outputs, classes.all_regions, classes.regions_class_order)
        return labels, dict(enumerate(outputs[1:], start=1))


def build_network(
    plans: dict[str, Any], description: dict[str, Any], configuration: str, trainer: Any
) -> "nn.Module":
    """The untrained network that this class of trainer predicts with."""
    from nnunetv2.utilities.label_handling.label_handling import determine_num_input_channels
    from nnunetv2.utilities.plans_handling.plans_handler import PlansManager

    manager = PlansManager(plans)
    chosen = manager.get_configuration(configuration)
    inputs = determine_num_input_channels(manager, chosen, description)
    outputs = manager.get_label_manager(description).num_segmentation_heads
    build = trainer.build_network_architecture
    layout = [manager, chosen]
    if "plans_manager" not in inspect.signature(build).parameters:
        # A trainer that was written for an earlier nnU-Net.
        layout = [
            chosen.network_arch_class_name,
            chosen.network_arch_init_kwargs,
            chosen.network_arch_init_kwargs_req_import,
        ]
    network: nn.Module = build(*layout, inputs, outputs, enable_deep_supervision=False)
    return network


def label_maps(
    outputs: Array, regions: Sequence[int | Sequence[int]], painted: Sequence[int]
) -> dict[int, Array]:
    """A map per label from a map per region: what is left of a region beside those inside it.

    So the maps of a region's labels add up to its own map, or to a higher one inside it.
    """
    maps: dict[int, Array] = {}
    for output, region, label in reversed([*zip(outputs, regions, painted, strict=True)]):
        inside = sum(maps[each] for each in np.atleast_1d(region).tolist() if each in maps)
        maps[label] = maps.get(label, 0) + np.maximum(output - inside, 0)
    # Regions that exclude each other may each be likely.
    total = np.maximum(sum(maps.values()), 1)
    return {int(label): values / total for label, values in maps.items() if label}


def upright(grid: Grid) -> Grid:
    """The same voxels, with their axes in the order and direction nearest RAS."""
    from nibabel.orientations import inv_ornt_aff, io_orientation

    orientation = io_orientation(grid.affine)
    shape = tuple(grid.shape[axis] for axis in np.argsort(orientation[:, 0]))
    return Grid(shape, grid.affine @ inv_ornt_aff(orientation, grid.shape))


def finite_on(grid: Grid, image: Volume) -> Array:
    finite = Volume(np.nan_to_num(image.data, posinf=0, neginf=0), image.affine)
    return resample(finite, grid).data


def _shared_grid(channels: Sequence[Volume]) -> Grid | None:
    """The grid that all are stored on, if they are fit to be given to nnU-Net as they lie."""
    first = channels[0]
    are_alike = all(
        each.data.shape == first.data.shape and np.allclose(each.affine, first.affine, atol=1e-3)
        for each in channels
    )
    return first.grid if are_alike else None
