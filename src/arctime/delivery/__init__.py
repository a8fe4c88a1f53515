"""A plan as the beams that a machine is given, and how complex those are."""
