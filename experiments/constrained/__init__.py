"""Constrained designs: `auto` against SLSQP and COBYQA."""
