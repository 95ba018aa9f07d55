"""What to draw: axes, convergence curves and samples. The dashboard and the report draw it."""
