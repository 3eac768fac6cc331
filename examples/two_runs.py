"""A circulant whose first row has two runs and a background, from the algebra."""

import structured_ops as so

n, width, first, second, background = 10, 3, 5, 2, 1
taps = so.SparseCirculant([first - background, second - background], [0, width], n)
runs = so.BoxCirculant(width, n) @ taps + so.SparseCirculant([], [], n, constant=background)

print("first row:  ", *runs.first_row(exact=True))
print("determinant:", runs.det(exact=True))
print("inverse:    ", *runs.inv().first_row(exact=True))
assert (runs @ runs.inv()).first_row(exact=True).tolist() == [1] + [0] * (n - 1)
