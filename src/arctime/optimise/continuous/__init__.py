"""Continuous motion: the bound over courses, and the planner."""
