"""Files that people take for volumes, and how to turn each kind into one."""

_PACKED_VOLUMES = (".nii.gz", ".hdr.gz", ".img.gz")
_ON_THE_GRID = "as NIfTI (.nii.gz) with the header of its scan"
_ADVICE = {
    (".npz", ".npy", ".pt", ".pth", ".pkl", ".h5", ".hdf5", ".mat"): (
        f"holds arrays with no voxel size or position. Save the 3D mask {_ON_THE_GRID}, in that "
        "scan's axis order."
    ),
    (".png", ".jpg", ".jpeg", ".bmp", ".gif", ".tif", ".tiff"): (
        "is a picture with no voxel size or position. Stack the slices of a case, and save them "
        f"{_ON_THE_GRID}."
    ),
    (".dcm", ".ima"): "is DICOM. Convert it to NIfTI (.nii.gz).",
    (".mnc", ".mif", ".vtk", ".vti", ".gipl", ".voi", ".brik", ".head"): (
        "is in an image format that cannot be read. Convert it to NIfTI (.nii.gz)."
    ),
    (".zip", ".tar", ".tgz", ".7z", ".rar", ".gz", ".bz2", ".xz", ".zst"): (
        "is an archive. Unpack it."
    ),
}


def other_format(name: str) -> str | None:
    """What such a file is and what to do with it, to follow its name. None for other files."""
    if name.lower().endswith(_PACKED_VOLUMES):
        return None
    return next((text for endings, text in _ADVICE.items() if name.lower().endswith(endings)), None)
