"""From tables to the arrays that a solver takes, shared by the stages, `solve`, evaluation and serving."""
