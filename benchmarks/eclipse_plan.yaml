# An Eclipse plan of TG-119's C-shape beside ours. docs/clinic.md says where to get the plan.
cases:
  c_shape:
    source: {phantom: tg119}
    beams:
      engine: convolution
      sampling: adaptive
      field_mm: [[-47, 47], [-48, 49]]
      # The middle of the core, where the plan's apertures cast their shadow.
      isocenter_mm: &isocenter [-1.5, -1.5, 0]
    machine:
      preset: hd-120
      fractions: 26
      arcs:
        - {start_deg: 181, direction: clockwise, arc_deg: 358, collimator_deg: 5}
        - {start_deg: 179, direction: counterclockwise, arc_deg: 358, collimator_deg: 90}
      mu_per_deg: [0, 60]
      max_edge_per_mm: 0.081  # That of Eclipse's plan.
    constraints:
      - &coverage {structure: OuterTarget, goal: D95% >= 50 Gy}
      - {structure: BODY, max: 66}
    scorecard:
      - {structure: OuterTarget, goal: D10% <= 55 Gy}
      - {structure: Core, goal: D10% <= 25 Gy}
    objectives:
      - {structure: OuterTarget, metric: hot_tail, fraction: 0.1}
      - {structure: Core, metric: hot_tail, fraction: 0.1}
    weights: [[0.7, 0.3]]
    time_seconds: [120]
    models: [best]
    reference_plans:
      eclipse:
        file: ../patients/eclipse_cshape_two_arcs.dcm
        isocenter_mm: *isocenter
        normalise: *coverage
