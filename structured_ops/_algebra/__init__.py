"""The nodes of the expression tree, one to a file, each with all of its mathematics."""
