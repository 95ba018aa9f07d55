"""Probability Collectives: optimization as the fitting of a distribution."""
