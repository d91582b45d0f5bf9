import numpy as np

from lesionbench import Prediction
from lesionbench.baselines.forests.deepmedic_forest import DeepMedicForest, draw_boxes
from support.forests import ball, held_out_dice, phantom, trained

SHAPE = (40, 24, 8)


def twin_blobs(seed):
    """Two blobs alike in the first channel. The lesion has a marker beside it in the second."""
    rng = np.random.default_rng(seed)
    lesion_x, twin_x = rng.permutation([9, 30]) + rng.integers(-2, 3, 2)
    lesion, twin = (ball(SHAPE, (x, 6, 4), 2.5) for x in (lesion_x, twin_x))
    images = np.array([lesion | twin, ball(SHAPE, (lesion_x, 15, 4), 4)])
    return phantom(images + rng.normal(0, 0.05, images.shape), lesion)


def test_boxes_read_a_marker_far_away_in_another_channel(tmp_path):
    cases = [twin_blobs(seed) for seed in range(8)]

    def dice(reach_mm):
        model = trained(DeepMedicForest, cases[:6], tmp_path, trees=8, boxes=90, reach_mm=reach_mm)
        return held_out_dice(*model, cases[6:])

    assert dice(20.0) > 0.9
    assert dice(2.0) < 0.7


def test_the_boxes_stay_within_reach_and_half_start_from_the_voxel():
    boxes = draw_boxes(200, 4, 10, np.random.default_rng(0))
    first, sides = boxes[..., 1:4], boxes[..., 4:]
    assert len(boxes) == 200
    assert sides.max() == np.abs(first + sides // 2).max() == 10
    assert ((first[:, 0] == 0) & (sides[:, 0] == 1)).all(axis=1).sum() >= 100
    assert (boxes[:, 0, 0] != boxes[:, 1, 0]).any()


def test_the_crf_has_the_last_word():
    class Erasing:
        def refine(self, prediction, scan, context):
            return Prediction(0 * prediction.labels)

    method, soft = DeepMedicForest(), Prediction(np.ones(3))
    assert method.decide(soft, None, None, None) is soft
    method.crf = Erasing()
    assert not method.decide(soft, None, None, None).labels.any()
