"""Brunato, Battiti and Pasupuleti, "A Memory-Based RASH Optimizer" (2006), reproduced."""
