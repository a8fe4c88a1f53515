"""Caching, locking and supervision of the workflow's jobs."""
