"""Adaptive random search: the affine and inertial shakers, and the methods built on them."""
