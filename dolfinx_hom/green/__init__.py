"""The Green's function: the response of the endless crystal to a point source."""
