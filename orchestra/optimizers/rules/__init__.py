"""Keeping to the constraints that the parameters alone decide."""
