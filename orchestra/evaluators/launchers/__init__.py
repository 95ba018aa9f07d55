"""Starting, watching, ending and adopting a simulation: on this machine, or on a Dask cluster."""
