"""Brunato and Battiti, "CoRSO" (2016), reproduced."""
