"""Where the gantry may be at each time step."""
