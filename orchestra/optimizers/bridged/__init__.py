"""Other libraries' solvers, made into optimizers by two bridges: `blocking` and `ask_tell`."""
