"""nnU-Net itself, through the `nnunetv2` package: trained on our folds, or from its own results."""
