"""Cells that are drawn as pixels or voxels."""
