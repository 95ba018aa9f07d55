"""Runs, budgets, worker slots, the cache, replay and steering."""
