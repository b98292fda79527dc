"""Fields in the crystal at large: Green's functions in a band gap."""
