"""The Bloch operator of a mesh or a chain, with its constraints and its null space."""
