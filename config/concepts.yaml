# yaml-language-server: $schema=study.schema.json
# The small case of docs/concepts.md: one slice, with a target that curves about a cord.
cases:
  horseshoe:
    source: {phantom: horseshoe}
    beams: {open_arc_dose: 54}
    machine: {motion: continuous, gantry_speed_deg_s: 6, leaf_speed_mm_s: 25}
    prescription: {target: 50}
    protocol:
      - {structure: target, goal: Dmin >= 47.5 Gy, priority: hard}
      - {structure: target, goal: Dmax <= 60 Gy, priority: 1}
      - {structure: cord, goal: Dmean <= 25 Gy, priority: 2}
    time_seconds: [80, 100, 110, 160]
    models: [best]
solver: {work: 6}
