"""Probability Collectives on noisy Rosenbrock and Woods."""
