"""Least squares: a model of the residuals, a search that uses it, and the Jacobian at the best fit."""
