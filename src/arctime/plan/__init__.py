"""Deliverable plans."""
