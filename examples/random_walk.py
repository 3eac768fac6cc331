"""The exact distribution of a random walk on a ring."""

from fractions import Fraction

import numpy as np

import structured_ops as so

# Left with probability 1/6, stay with 1/2, right with 1/3. Row 0 of a power starts from site 0.
step = so.TridiagCirculant(Fraction(1, 6), Fraction(1, 2), Fraction(1, 3), 7)

for count in (1, 3, 8):
    print(f"after {count} steps:", *(step**count).first_row(exact=True))

late = (step**1000).first_row(exact=True)
print(f"after 1000 steps, site 0 is {float(late[0] - Fraction(1, 7)):.3e} from uniform")
assert sum(late) == 1
np.testing.assert_allclose((step**1000).first_row(), late.astype(float))
