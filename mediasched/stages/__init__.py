"""The nightly chain: each stage reads tables, calls a model or a solver, and writes tables."""
