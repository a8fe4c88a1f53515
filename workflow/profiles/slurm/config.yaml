# Add your site's settings on the command line: --default-resources slurm_account=A slurm_partition=P
executor: slurm
jobs: 200
cores: 256
local-cores: 2
# Each retry gets more memory and time.
retries: 2
latency-wait: 60
# There are no groups. Snakemake removes a whole group's outputs when one of its jobs fails, and
# Slurm's executor waits for ever for a group that it could not submit.
