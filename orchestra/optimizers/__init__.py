"""Search methods, one per module and grouped by family, and `Search`, their only door to the world."""
