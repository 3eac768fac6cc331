"""The operator contract and what it rests on. Nothing here knows a family of matrices."""
