# The case one_arc of neck.yaml on a coarse grid, for the time from the folder to the report.
cases:
  first_look:
    source: {openkbp: ../patients/pt_12}
    beams: {engine: convolution, voxel_mm: 5, beamlet_width_mm: 10}
    machine: {preset: millennium-120, fractions: 35}
    constraints:
      - {structure: SpinalCord, max: 45}
      - {structure: Brainstem, max: 54}
      - {structure: body, max: 77}
    objectives:
      - {structure: PTV70, metric: mean_below, level: 70}
      - {structure: PTV63, metric: mean_below, level: 63}
      - {structure: PTV56, metric: mean_below, level: 56}
      - {structure: LeftParotid, metric: mean}
      - {structure: RightParotid, metric: mean}
      - {structure: body, metric: mean}
    weights: [[10, 10, 10, 0.2, 0.2, 1]]
    time_seconds: [60, 120]
