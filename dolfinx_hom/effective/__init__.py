"""The effective density of a cell at any frequency: what a force on its host has to move."""
