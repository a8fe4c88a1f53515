# One point that fails does not stop the others, and a killed run resumes with the same command.
keep-going: true
rerun-incomplete: true
# Receipts (arctime.running.receipts) notice changed settings, code and files, and act through dates.
rerun-triggers: mtime
# The workflow takes a lock of its own, which a killed run does not leave behind.
nolock: true
scheduler: greedy
