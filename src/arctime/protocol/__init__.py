"""From a clinic's protocol to a problem on one patient."""
