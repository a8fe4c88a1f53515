# The search lasts long enough to be cancelled.
cases:
  example:
    source: {phantom: horseshoe}
    beams: {voxel_mm: 8, angle_step_deg: 20}
    constraints: [{structure: target, min: 50}]
    objectives: [{structure: target, metric: max}, {structure: cord, metric: mean}]
    protocol: [{structure: cord, goal: Dmean <= 1 Gy}]
    weights: [[0.5, 0.5]]
    time_steps: [36]
    models: [imrt, best]
solver: {work: 1}
figures: {dpi: 50}
