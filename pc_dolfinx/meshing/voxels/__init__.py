"""From a mask of pixels or voxels to a smooth shape."""
