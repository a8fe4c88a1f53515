"""From verified results to rows: their doses, goals, verdicts and rechecks."""
