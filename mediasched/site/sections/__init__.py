"""The sections of site.toml, a module for each part of the chain."""
