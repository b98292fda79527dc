"""Response to a point source at a frequency inside a band gap."""
