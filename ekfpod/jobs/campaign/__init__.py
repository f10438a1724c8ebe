"""Many arcs of many satellites, on Dask."""
