# Shapes unlike the paper's, for gaps.py, which pairs each weight vector with one time.
cases:
  prostate: &case
    source:
      phantom:
        shapes:
          - {name: body, ellipse: {half_axes_mm: [170, 110]}}
          - {name: target, ellipse: {half_axes_mm: [27, 21]}}
          - {name: organ, ellipse: {center_mm: [0, -32], half_axes_mm: [15, 13]}}
          - {name: hips, ellipse: {center_mm: [-95, -5], half_axes_mm: [24, 24]}, density: 1.5}
          - {name: hips, ellipse: {center_mm: [95, -5], half_axes_mm: [24, 24]}, density: 1.5}
    constraints: [{structure: target, min: 50}, {structure: all, max: 100}]
    objectives: [{structure: target, metric: max}, {structure: organ, metric: mean}]
    weights: [[1, 0], [0.5, 0.5], [0.1, 0.9]]
    time_steps: [180, 135, 90]
  lung:
    <<: *case
    source:
      phantom:
        shapes:
          - {name: body, ellipse: {center_mm: [-45, 0], half_axes_mm: [140, 95]}}
          - {name: lung, ellipse: {center_mm: [15, 0], half_axes_mm: [50, 65]}, density: 0.25}
          - {name: target, polygon: [[-24, -26], [26, -22], [28, -2], [0, -2], [-2, 28], [-24, 24]], density: 1}
          - {name: organ, ellipse: {center_mm: [-42, 18], half_axes_mm: [12, 20], rotation_deg: 20}}
  ring:
    <<: *case
    source:
      phantom:
        shapes:
          - {name: body, ellipse: {half_axes_mm: [75, 95]}}
          - {name: target, ring_sector: {inner_mm: 22, outer_mm: 35, from_deg: 60, to_deg: 350}}
          - {name: organ, ellipse: {center_mm: [4, 2], half_axes_mm: [9, 9]}}
