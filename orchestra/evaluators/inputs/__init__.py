"""Preparing a simulation: templates, files, commands, the environment and driver protocols."""
