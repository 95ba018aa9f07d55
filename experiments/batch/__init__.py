"""Kills of a runner whose simulations are Slurm jobs."""
