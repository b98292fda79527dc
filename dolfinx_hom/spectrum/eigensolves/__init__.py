"""Modes by a full solve at one wavevector, and their derivatives."""
