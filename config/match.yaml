# yaml-language-server: $schema=study.schema.json
# In how short a time can one arc match the reference doses of the OpenKBP challenge's patients?
# cohort.yaml says where to get them.
cases:
  neck:
    source: {openkbp: ../patients/pt_*}
    beams: {sampling: adaptive}
    machine: {preset: millennium-120, fractions: 35}
    match: source
    time_seconds: [60]
    models: [best]
