"""Orderings, clique trees, merging and completion. Nothing here knows of SDPs."""

from symdss.chordal.elimination import clique_tree, tree_of_cover
from symdss.chordal.merging import merged
from symdss.chordal.tree import CliqueTree

__all__ = ["CliqueTree", "clique_tree", "merged", "tree_of_cover"]
