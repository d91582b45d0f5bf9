"""Times panoptica for scoring.py, in a process of its own because it needs an older NumPy.

Arguments are prediction and reference files in turn. The last line printed is JSON.
"""

import json
import sys
import time

import nibabel as nib
import numpy as np
from panoptica import (
    ConnectedComponentsInstanceApproximator,
    InputType,
    NaiveThresholdMatching,
    Panoptica_Evaluator,
)


def main():
    evaluator = Panoptica_Evaluator(
        expected_input=InputType.SEMANTIC,
        instance_approximator=ConnectedComponentsInstanceApproximator(),
        instance_matcher=NaiveThresholdMatching(matching_threshold=0.1),
    )

    def evaluate(files):
        started = time.process_time()
        masks = [np.asarray(nib.load(file).dataobj) for file in files]
        result = evaluator.evaluate(*masks, verbose=False)["ungrouped"]
        return {
            "seconds": time.process_time() - started,
            "reference_lesions": int(result.n_ref_instances),
            "predicted_lesions": int(result.n_pred_instances),
            "dice": float(result.global_bin_dsc),
        }

    pairs = list(zip(sys.argv[1::2], sys.argv[2::2], strict=True))
    evaluate(pairs[0])
    print("\n" + json.dumps([evaluate(pair) for pair in pairs]))


if __name__ == "__main__":
    main()
