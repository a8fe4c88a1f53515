# Add your site's settings on the command line: --default-resources slurm_account=A slurm_partition=P
executor: slurm
jobs: 200
cores: 256
local-cores: 2
# Each retry gets more memory and time.
retries: 2
latency-wait: 60
