"""Every table declared once: its columns, types, units, key and checks."""
