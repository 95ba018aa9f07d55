"""Search methods, one per module and grouped by family, and `Search`, their only interface to the world."""
