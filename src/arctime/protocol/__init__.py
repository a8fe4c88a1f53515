"""From a clinic's protocol to a problem on one patient, and from bounds back to its goals."""
