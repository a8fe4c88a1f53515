"""Lower bounds, and the linear programs that they are made from."""
