"""Writing a volume as one file."""

from pathlib import Path

import deflate
import numpy as np

from ..volume import Volume
from .header import LPS_TO_RAS

_GZIP_LEVEL = 3


def write_nifti(path: Path, volume: Volume) -> None:
    import nibabel as nib

    fits_nifti1 = max(volume.data.shape) < 2**15
    kind = nib.Nifti1Image if fits_nifti1 else nib.Nifti2Image
    image = kind(volume.data, volume.affine, dtype=volume.data.dtype)
    image.set_qform(volume.affine, code="aligned")
    image.header.set_xyzt_units("mm")
    content = image.to_bytes()
    zipped = path.suffix.lower() == ".gz"
    path.write_bytes(deflate.gzip_compress(content, _GZIP_LEVEL) if zipped else content)


def write_mgh(path: Path, volume: Volume) -> None:
    import nibabel as nib

    data = volume.data
    if data.dtype != np.uint8:
        data = data.astype(np.float32 if data.dtype.kind == "f" else np.int32)
    nib.save(nib.MGHImage(data, volume.affine), path)


def write_with_itk(path: Path, volume: Volume) -> None:
    import SimpleITK

    affine, spacing = LPS_TO_RAS @ volume.affine, volume.grid.spacing
    image = SimpleITK.GetImageFromArray(np.ascontiguousarray(volume.data.T), isVector=False)
    image.SetSpacing(spacing.tolist())
    image.SetOrigin(affine[:3, 3].tolist())
    image.SetDirection((affine[:3, :3] / spacing).ravel().tolist())
    # ITK knows its extensions in lower case only, and reports a closed folder as its own error.
    lower = path.with_suffix(path.suffix.lower())
    lower.touch()
    SimpleITK.WriteImage(image, str(lower), useCompression=True)
    lower.replace(path)
