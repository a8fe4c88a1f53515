# Add your site's settings on the command line: --default-resources slurm_account=A slurm_partition=P
executor: slurm
jobs: 200
cores: 256
local-cores: 2
# Each retry gets more memory and time.
retries: 2
latency-wait: 60

# Jobs of a few seconds go to the queue together with the one that they follow.
groups:
  patient: dose
  convolution_dose: dose
  collect: tables
  case_report: tables
  search: plan
  prove: plan
