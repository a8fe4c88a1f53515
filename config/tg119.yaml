# yaml-language-server: $schema=study.schema.json
# The TG-119 C-shape under the report's own goals. docs/benchmarks.md sets the results beside the
# institutions' means. Sources differ on whether the core's goal is on D10 or D5, so both are scored.
cases:
  easier: &easier
    source: {phantom: tg119}
    beams: {engine: convolution, sampling: adaptive}
    machine: {preset: millennium-120, fractions: 25}
    constraints:
      - &coverage {structure: OuterTarget, goal: D95% >= 50 Gy}
      - {structure: OuterTarget, goal: D10% <= 55 Gy}
      - {structure: Core, goal: D10% <= 25 Gy}
      # Not TG-119's. They limit the voxels that the goals above exempt, which tightens the bound.
      - &floor {structure: OuterTarget, min: 45}
      - &ceiling {structure: BODY, max: 60}
    scorecard:
      - {structure: Core, goal: D5% <= 25 Gy}
    objectives:
      - {structure: OuterTarget, metric: hot_tail, fraction: 0.1}
      - {structure: Core, metric: hot_tail, fraction: 0.1}
    weights: [[0.7, 0.3]]
    time_seconds: [120]
    models: [best]
  # The harder core goal is meant to be out of reach, so it is scored and not imposed.
  harder:
    <<: *easier
    constraints: [*coverage, *floor, *ceiling]
    scorecard:
      - {structure: OuterTarget, goal: D10% <= 55 Gy}
      - {structure: Core, goal: D10% <= 10 Gy}
      - {structure: Core, goal: D5% <= 10 Gy}
    weights: [[0.4, 0.6]]
    time_seconds: [180]
