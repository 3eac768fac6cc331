"""A random walk on a ring: its exact distribution, and a tail that the FFT gets wrong."""

from fractions import Fraction

import numpy as np

import structured_ops as so

# Left with probability 1/6, stay with 1/2, right with 1/3. Row 0 of a power starts from site 0.
chances = Fraction(1, 6), Fraction(1, 2), Fraction(1, 3)
step = so.TridiagCirculant(*chances, 7)

for count in (1, 3, 8):
    print(f"after {count} steps:", *(step**count).first_row(exact=True))

late = (step**1000).first_row(exact=True)
print(f"after 1000 steps, site 0 is {float(late[0] - Fraction(1, 7)):.3e} from uniform")
assert sum(late) == 1
np.testing.assert_allclose((step**1000).first_row(), late.astype(float))

# On a longer ring, the chance of being 70 sites to the left after 100 steps is far below the
# rounding error of a transform.
step = so.TridiagCirculant(*chances, 250)
by_fft = np.fft.ifft(np.fft.fft(step.first_row()) ** 100).real
tail, exact = (step**100)[0, -70], (step**100).first_row(exact=True)[-70]
print(f"70 sites to the left: {tail:.12e}, exactly {float(exact):.12e}, by FFT {by_fft[-70]:.1e}")
print(f"the FFT gives {np.count_nonzero(by_fft < 0)} negative probabilities")
np.testing.assert_allclose(tail, float(exact), rtol=1e-13)

# An entry needs no vector, so the ring may have any length.
print(f"on a ring of 10**18 sites: {(so.TridiagCirculant(*chances, 10**18) ** 100)[0, -70]:.12e}")
