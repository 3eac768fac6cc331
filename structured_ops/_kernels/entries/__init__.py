"""Single entries and eigenvalues in closed form, with no vector of length n.

Parameters are Python numbers, and indices are NumPy integer arrays. What depends on the parameters
alone is computed once, in `Wide` numbers. What depends on the indices is computed in doubles, from
forms in which nothing cancels.
"""
