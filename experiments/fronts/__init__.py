"""`auto` and `nsga-ii` with several objectives, beside pymoo and Optuna."""
