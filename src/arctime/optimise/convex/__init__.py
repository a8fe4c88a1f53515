"""`imrt`, `spg`, and the primal-dual method."""
