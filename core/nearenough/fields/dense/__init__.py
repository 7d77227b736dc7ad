"""The dense vector field: a projection, a grid of cells, and a binary search over radii that asks PLEB questions."""
