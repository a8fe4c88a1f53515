"""The Lagrangian and the ascent on its multipliers; with those, `imrt` and `spg`."""
