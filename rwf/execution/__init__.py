"""Where batches of draws are computed: threads, Dask workers or a device. Nothing here knows what a draw is."""
