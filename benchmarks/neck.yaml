# OpenKBP's head-and-neck patient pt_12. config/cohort.yaml says where to get it.
cases:
  one_arc: &one_arc
    source: {openkbp: ../patients/pt_12}
    beams: {engine: convolution}
    machine: &machine {preset: millennium-120, fractions: 35}
    constraints:
      - &cord {structure: SpinalCord, max: 45}
      - &stem {structure: Brainstem, max: 54}
      - &body {structure: body, max: 77}
    objectives:
      - {structure: PTV70, metric: mean_below, level: 70}
      - {structure: PTV63, metric: mean_below, level: 63}
      - {structure: PTV56, metric: mean_below, level: 56}
      - &left {structure: LeftParotid, metric: mean}
      - &right {structure: RightParotid, metric: mean}
      - &integral {structure: body, metric: mean}
    weights: [[10, 10, 10, 0.2, 0.2, 1]]
    time_seconds: [60, 120]
  limited_edges:
    <<: *one_arc
    machine: {<<: *machine, max_edge_per_mm: 0.11}
    time_seconds: [120]
    models: [best]
  two_whole_arcs: &two_arcs
    <<: *one_arc
    machine: {<<: *machine, end: last, arcs: &arcs [{collimator_deg: 10}, {collimator_deg: 350}]}
    time_seconds: [150]
    models: [best]
  two_arcs:
    <<: *two_arcs
    machine: {<<: *machine, arcs: *arcs}
  dose_volume:
    <<: *one_arc
    constraints:
      - *cord
      - *stem
      - *body
      - {structure: PTV70, goal: D95% >= 70 Gy}
      - {structure: PTV70, goal: D99% >= 65.1 Gy}
      - {structure: PTV63, goal: D95% >= 63 Gy}
      - {structure: PTV63, goal: D99% >= 58.59 Gy}
      - {structure: PTV56, goal: D95% >= 56 Gy}
      - {structure: PTV56, goal: D99% >= 52.08 Gy}
    objectives: [*left, *right, *integral]
    weights: [[0.2, 0.2, 1]]
    time_seconds: [120]
    models: [best]
  coarse_matrix:
    <<: *one_arc
    beams: {engine: pyradplan}
    machine: {motion: continuous, gantry_speed_deg_s: 6, leaf_speed_mm_s: 25, dose_rate_mu_min: 600, fractions: 35}
    time_seconds: [120]
    models: [best]
