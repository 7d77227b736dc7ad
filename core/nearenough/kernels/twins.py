"""The NumPy twin of each C kernel: its test oracle, and its stand-in where there is no compiler."""

from nearenough.kernels.twin_build import arrange, embed, encode, hadamard, halve, rotate
from nearenough.kernels.twin_graph import Graph
from nearenough.kernels.twin_postings import Postings, number_words
from nearenough.kernels.twin_query import Grid
from nearenough.kernels.twin_search import Search

__all__ = [
    "Graph",
    "Grid",
    "Postings",
    "Search",
    "arrange",
    "embed",
    "encode",
    "hadamard",
    "halve",
    "number_words",
    "rotate",
]
