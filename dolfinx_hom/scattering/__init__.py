"""The cell at a fixed frequency, seen from its two faces, and the waves that cross it."""
