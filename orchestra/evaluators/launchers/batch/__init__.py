"""Running each simulation as a job in a batch queue."""
