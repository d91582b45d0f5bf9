"""Image file formats: each has its own header, and all share one way to read the voxels."""
