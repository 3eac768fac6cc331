"""Fibonacci and Lucas numbers as products of cosines.

With a and b the roots of x**2 - x - 1, the determinant of CirculantTridiagonal(a, b, n) is
a**n + b**n or a**n - b**n, up to sign. It is also the product of the eigenvalues.
"""

import math

import numpy as np

import structured_ops as so

a, b = (1 + math.sqrt(5)) / 2, (1 - math.sqrt(5)) / 2
fibonacci = [0, 1]
while len(fibonacci) < 20:
    fibonacci.append(fibonacci[-1] + fibonacci[-2])

for n in range(5, 15):
    # The eigenvalues come in pairs, plus and minus sqrt(3 + 2 cos(angle)).
    factors = so.CirculantTridiagonal(a, b, n).eigvals()[1 : (n + 1) // 2].real ** 2
    name, number = ("L", fibonacci[n - 1] + fibonacci[n + 1]) if n % 2 else ("F", fibonacci[n])
    print(f"{name}({n}) = {number} = " + " * ".join(f"{factor:.4f}" for factor in factors))
    np.testing.assert_allclose(factors.prod(), number)
