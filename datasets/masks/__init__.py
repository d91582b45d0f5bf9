"""Folders of masks: which file is the reference or the prediction of which case."""
