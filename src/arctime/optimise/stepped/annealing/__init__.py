"""Simulated annealing over leaves, gantry and dose rate together. Every state is deliverable.

`acceptance` draws from `moves`, which keep to `machine_rules`, and judges them by `penalty`. These
are compiled, and work on the records of `state`. `packing` makes those, and `cooling` drives a run.

A move that makes the plan worse is still taken, with a chance that falls as the run cools. So the
search can leave a poor choice of sides or arc, which no gradient could.

Kirkpatrick, Gelatt and Vecchi, "Optimization by simulated annealing", Science 220 (1983) 671.
"""
