"""`arctime commission`: a beam model from a clinic's measurements."""
