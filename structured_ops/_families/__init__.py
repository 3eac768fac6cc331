"""The families of matrices, one to a file."""
