"""Checks and tables of results. Imports no optimiser."""
