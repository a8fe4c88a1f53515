"""The case: a patient's dose with its beams, its file, and the gantry's route through it."""
