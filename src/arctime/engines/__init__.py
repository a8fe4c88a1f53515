"""What computes a case from a patient, each engine apart."""
