"""Running replicates on joblib's workers or a Dask cluster."""
