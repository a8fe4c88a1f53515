"""Readers of patients, and phantoms."""
