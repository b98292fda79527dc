"""What users hand over, its ever finer discretisations, and the error estimate."""
