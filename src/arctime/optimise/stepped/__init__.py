"""The paper's grid: the bound over arcs, and the annealer."""
