"""Example campaigns, reproductions of the papers, and benchmarks against peers."""
