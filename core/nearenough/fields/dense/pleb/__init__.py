"""Point location in equal balls: the solvers that answer "is there a point within r?"."""
