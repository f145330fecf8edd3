"""People's files in, versioned Parquet out."""
