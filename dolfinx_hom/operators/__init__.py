"""The Bloch operator: its weak forms, its constraints, and a chain's."""
