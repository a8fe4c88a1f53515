"""`arctime init --from`: a first study, written from a source's own structures."""
