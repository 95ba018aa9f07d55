"""Evaluations on a Dask cluster. Each worker runs an ordinary evaluator on its own copy of the inputs."""
