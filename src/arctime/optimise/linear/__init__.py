"""Linear and mixed-integer programs, with the goals as rows of a dense matrix."""
