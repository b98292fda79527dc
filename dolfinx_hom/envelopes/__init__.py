"""The effective equation on a macroscopic mesh: graded crystals, sources and wave packets."""
