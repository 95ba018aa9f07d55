"""Reading outputs from what a simulator wrote. It also runs in a helper process, so it takes plain data."""
