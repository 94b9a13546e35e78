"""`solve`, `evaluate` and `Solver`, the table of methods, and what lies between them and a kernel."""
