"""The paper's own models: DAGU, its schedule, and PPA."""
