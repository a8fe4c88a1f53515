"""Simulated annealing over leaves, gantry and dose rate together. Every state is deliverable.

`acceptance` draws from `moves`, which keep to `machine_rules`, and judges them by `penalty`. These
are compiled, and work on the records of `state`. `packing` makes those, and `cooling` drives a run.
"""
