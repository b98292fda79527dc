"""The keys by which a case file describes a material, in one file for each physics."""
