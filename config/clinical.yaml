# yaml-language-server: $schema=study.schema.json
# TG-119's C-shape in water, at clinical resolution: 50 Gy in 25 fractions.
cases:
  c-shape:
    source: {phantom: c-shape}
    beams: {engine: convolution, sampling: adaptive}
    machine:
      preset: millennium-120
      fractions: 25
    constraints:
      - {structure: target, min: 50}
      - {structure: body, max: 60}
    objectives:
      - {structure: target, metric: max}
      - {structure: core, metric: mean}
    weights: [[0.5, 0.5]]
    time_seconds: [60, 120]
    models: [imrt, best]
