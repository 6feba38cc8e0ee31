"""Work outside this process: in a child that has limits, or on a Dask cluster."""
