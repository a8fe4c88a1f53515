# Craft and Bortfeld 2009 (arXiv:0910.4934), on our reconstructions of its phantoms.
paper: true

cases:
  horseshoe:
    source: {phantom: horseshoe}
    constraints:
      - {structure: target, min: 50}
      - {structure: all, max: 100}
    objectives:
      - {structure: target, metric: max}
      - {structure: cord, metric: mean}
    weights: [[1, 0], [0.5, 0.5], [0.1, 0.9]]
    time_steps: [90, 135, 180]
    models: [imrt, spg, dagu, ppa, ppa-uniform, best, step-and-shoot]

  pancreas:
    source: {phantom: pancreas}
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
  time_limit_s: 12  # for each LP and MIP model
  work: 20          # for best and step-and-shoot, whose numbers are then the same on every run
