"""A periodic mesh, wherever it came from: its walls, pieces and corners."""
