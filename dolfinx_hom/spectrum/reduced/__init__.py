"""The reduced basis, which gives the bands at many wavevectors from a few full solves."""
