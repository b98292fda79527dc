"""One file for each kind of wave, and the interface that they share."""
