"""Integer, rational and extended-precision arithmetic. Nothing here knows a family."""
