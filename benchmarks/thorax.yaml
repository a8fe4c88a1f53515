# A large target with a hard minimum, and a ceiling on the body. phantoms.py writes the phantom.
cases:
  thorax: &thorax
    source: {openkbp: ../results-benchmark/thorax}
    beams: {engine: convolution}
    machine: {preset: millennium-120, fractions: 25}
    constraints:
      - {structure: PTV, min: 47.5}
      - {structure: Cord, max: 40}
      - {structure: body, max: 55}
    objectives:
      - {structure: PTV, metric: mean_below, level: 50}
      - {structure: PTV, metric: max}
      - {structure: Lungs, metric: mean}
      - {structure: Lungs, metric: mean_above, level: 10}
      - {structure: Heart, metric: mean}
      - {structure: body, metric: mean}
    weights: [[5, 0.5, 1, 1, 0.5, 1]]
    time_seconds: [90]
  coarse_matrix:
    <<: *thorax
    beams: {engine: pyradplan}
    models: [best]
