"""Spark: read, clean and aggregate the logs."""
