"""Arrays in, arrays out: the loops that the families share. Nothing here knows a family."""
