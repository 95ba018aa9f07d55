"""Launching on this machine, through the supervisor: one small process per runner, which outlives it.

`supervisor` is its main loop, which starts, times and reaps simulations, and `client` the runner's end of it.
It imports only the lighter parts of the standard library, so that it starts in a few milliseconds.
"""
