"""The q-row circulants: block circulants, g-circulants and Hurwitz matrices."""
