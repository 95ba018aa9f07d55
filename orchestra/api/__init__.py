"""The functions of the Python interface. Import them from `orchestra`."""
