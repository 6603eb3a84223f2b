"""What a site declares: its settings, catalogs, targeting and local calendar."""
