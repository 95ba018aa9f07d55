"""What the user asked for: frozen models, the parameter space and expressions."""
