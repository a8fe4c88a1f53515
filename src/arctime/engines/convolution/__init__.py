"""The convolution engine: an operator from a patient, in seconds."""
