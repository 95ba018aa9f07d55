"""The keeper: one small process per runner that starts, times and reaps simulations, and outlives it.

`process` is its main loop and `link` the runner's end of it. What the keeper imports is kept to the lighter
parts of the standard library, so that it starts in a few milliseconds.
"""
