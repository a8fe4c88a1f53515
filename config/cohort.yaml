# yaml-language-server: $schema=study.schema.json
# What treatment time buys, for head-and-neck patients of the OpenKBP challenge (Babier and others,
# Medical Physics 48, 2021) under that challenge's criteria. The priorities are ours.
# Get the patients from the GitHub repository ababier/open-kbp, in its folder provided-data, and put
# any of their folders, such as pt_201, in a folder `patients` beside this one.
cases:
  neck:
    source: {openkbp: ../patients/pt_*}
    beams: {sampling: adaptive}
    machine: {preset: millennium-120, fractions: 35}
    prescription: {PTV70: 70, PTV63: 63, PTV56: 56}
    protocol:
      - {structure: SpinalCord, goal: D0.1cc <= 45 Gy, priority: hard}
      - {structure: Brainstem, goal: D0.1cc <= 50 Gy, priority: hard}
      - {structure: PTV70, goal: D99% >= 95%, priority: 1}
      - {structure: PTV63, goal: D99% >= 95%, priority: 1}
      - {structure: PTV56, goal: D99% >= 95%, priority: 1}
      - {structure: Mandible, goal: D0.1cc <= 73.5 Gy, priority: 2}
      - {structure: LeftParotid, goal: Dmean <= 26 Gy, priority: 2}
      - {structure: RightParotid, goal: Dmean <= 26 Gy, priority: 2}
      - {structure: Esophagus, goal: Dmean <= 45 Gy, priority: 2}
      - {structure: Larynx, goal: Dmean <= 45 Gy, priority: 2}
    time_seconds: [60, 120]
    models: [best]
