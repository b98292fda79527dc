"""From a mesh or a chain to its Bloch operator."""
