"""`mediasched solve`: one solver on plain tables, without Spark."""
