"""Anatomy before any dose: the body, densities and structures."""
