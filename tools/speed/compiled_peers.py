"""The six default metrics from exacta (C++) and mikan-rs (Rust), a dictionary for each label.

For HD95, exacta is told to pool both directions as MedPy does, and mikan-rs takes the larger as
MONAI does. They are imported from this environment, or else from LESIONBENCH_SPEED_PEERS.
"""

import os
import sys

os.environ["RAYON_NUM_THREADS"] = "1"
if "LESIONBENCH_SPEED_PEERS" in os.environ:
    sys.path.append(os.environ["LESIONBENCH_SPEED_PEERS"])

import exacta.functional
import mikan
import SimpleITK

METRICS = ("dice", "precision", "recall", "hd", "hd95", "assd")
_IN_EXACTA = {
    "dice": {},
    "precision": {},
    "sensitivity": {},
    "hausdorff_distance": {},
    "hd95": {"combine": "pooled"},
    "assd": {},
}


def exacta_scores(prediction, reference, spacing, labels):
    found = exacta.functional.evaluate(
        prediction[None],
        reference[None],
        metrics=_IN_EXACTA,
        spacing=spacing,
        num_classes=len(labels) + 1,
        include_background=False,
    )
    by_label = zip(*(found[name][0].tolist() for name in _IN_EXACTA), strict=True)
    return [dict(zip(METRICS, values, strict=True)) for values in by_label]


def mikan_scores(prediction, reference, spacing, labels):
    # mikan-rs takes the spacing as SimpleITK gives it: the array's last axis first.
    evaluator = mikan.ArrayEvaluator(reference, prediction, spacing[::-1])
    return [
        dict(zip(METRICS, evaluator.labels(label).metrics(list(METRICS)), strict=True))
        for label in labels
    ]


def from_files(scores, prediction, reference, labels):
    """SimpleITK reads these files faster than nibabel or mikan-rs's own reader does."""
    images = [SimpleITK.ReadImage(file) for file in (prediction, reference)]
    masks = map(SimpleITK.GetArrayFromImage, images)
    return scores(*masks, images[1].GetSpacing()[::-1], labels)


COMPILED_PEERS = {"exacta": exacta_scores, "mikan-rs": mikan_scores}
