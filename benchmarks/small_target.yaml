# A target of 2 cm in a head, at 1.25 mm. phantoms.py writes the phantom.
cases:
  small_target:
    source: {openkbp: ../results-benchmark/head}
    beams: {engine: convolution, voxel_mm: 1.25, beamlet_width_mm: 2.5}
    machine: {preset: hd-120, fractions: 5}
    structures:
      shell: {of: [PTV], grow_mm: 10, minus: [PTV]}
    constraints:
      - {structure: PTV, min: 30}
      - {structure: body, max: 39}
    objectives:
      - {structure: shell, metric: mean}
      - {structure: body, metric: mean}
    weights: [[1, 1]]
    time_seconds: [150]
    models: [best]
