# yaml-language-server: $schema=study.schema.json
# Craft and Bortfeld 2009 (arXiv:0910.4934), on our reconstructions of its phantoms.
# The paper states neither its dose scale nor which way the gantry turns. The two values of
# open_arc_dose and the direction are fitted to its results; docs/paper.md says to which.
paper: true

cases:
  horseshoe:
    source: {phantom: horseshoe}
    beams: {open_arc_dose: 54}
    machine: {direction: counterclockwise}
    constraints:
      - {structure: target, min: 50}
      - {structure: all, max: 100}
    objectives:
      - {structure: target, metric: max}
      - {structure: cord, metric: mean}
    weights: [[1, 0], [0.5, 0.5], [0.1, 0.9]]
    time_steps: [90, 135, 180]
    models: [imrt, spg, dagu, ppa, ppa-uniform, best, step-and-shoot]
    # Counted, not timed: an idle machine and a busy one write the same numbers.
    solver:
      work: {imrt: 30, spg: 30, dagu: 4, ppa: 3, ppa-uniform: 2, best: 5, step-and-shoot: 2}

  pancreas:
    source: {phantom: pancreas}
    beams: {open_arc_dose: 140}
    machine: {direction: counterclockwise}
    constraints:
      - {structure: target, min: 50}
      - {structure: all, max: 100}
    objectives:
      - {structure: target, metric: max}
      - {structure: kidneys, metric: mean}
      - {structure: liver, metric: mean}
      - {structure: stomach, metric: mean}
      - {structure: cord, metric: mean}
    weights: [[1, 1, 1, 1, 1]]
    time_steps: [90, 180]
    models: [imrt, spg, dagu, ppa, best, step-and-shoot]
    solver:
      work: {imrt: 30, spg: 30, dagu: 14, ppa: 10, best: 16, step-and-shoot: 4}
