# The chest LUNG1-001, and the copy of it that painted_lung.py writes. lungs.py gives their folders.
cases:
  chest:
    source: {dicom: LUNG1-001}
    beams: {sampling: adaptive}
    machine: {preset: millennium-120, fractions: 30}
    structures:
      PTV: {of: [GTV-1], grow_mm: 8}
      Lungs: {of: [Lung-Left, Lung-Right], minus: [GTV-1]}
    prescription: {PTV: 60}
    protocol:
      - {structure: Spinal-Cord, goal: D0.03cc <= 45 Gy, priority: hard}
      - {structure: PTV, goal: D95% >= 100%, priority: 1}
      - {structure: PTV, goal: D2% <= 107%, priority: 1}
      - {structure: Lungs, goal: V5Gy <= 25%, priority: 2}
      - {structure: Lungs, goal: V20Gy <= 15%, priority: 2}
      - {structure: Spinal-Cord, goal: Dmax <= 15 Gy, priority: 3}
    time_seconds: [75]
    models: [best]
  painted:
    source: {dicom: painted}
    beams: {sampling: adaptive}
    machine: {preset: millennium-120, fractions: 3, dose_rate_mu_min: 1400}
    structures:
      PTV: {of: [GTV-1], grow_mm: 6}
      Lungs: {of: [Lung-Left, Lung-Right], minus: [GTV-1]}
    prescription: {PTV: 54}
    protocol:
      - {structure: Spinal-Cord, goal: D0.03cc <= 18 Gy, priority: hard}
      - {structure: PTV, goal: D95% >= 100%, priority: 1}
      - {structure: PTV, goal: D0.03cc <= 140%, priority: 1}
      - {structure: Lungs, goal: V20Gy <= 10%, priority: 2}
    time_seconds: [180]
    models: [best]
