"""A short job imports this first, so that a process which has loaded the libraries may run it."""

from arctime.running.warm_start import hand_over

hand_over()
