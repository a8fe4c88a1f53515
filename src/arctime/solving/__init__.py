"""What chooses and repeats solves: the optimiser of a model, dose-volume goals, the frontier,
and the proofs of a protocol."""
