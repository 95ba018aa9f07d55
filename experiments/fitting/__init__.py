"""`auto` on fits, against DFO-LS and SciPy: see docs/fitting-benchmark.md."""
