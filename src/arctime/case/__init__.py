"""Patients, phantoms and their dose matrices."""
