"""The problem, its objective and constraints, the start and the structure step, on lanes."""
