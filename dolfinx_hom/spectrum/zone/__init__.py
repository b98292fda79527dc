"""What is read off the zone: gaps, branches, the density of states, and contours."""
