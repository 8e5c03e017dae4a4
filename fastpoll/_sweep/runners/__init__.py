"""Where the blocks of a sweep are computed: on threads, or on a Dask cluster."""
