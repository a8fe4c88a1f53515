"""An explicit 3D matrix from pyRadPlan."""
