"""Replaying plans and checking certificates. It imports no optimiser."""
