"""Berry curvature, Zak phases, Wilson loops and Chern numbers."""
