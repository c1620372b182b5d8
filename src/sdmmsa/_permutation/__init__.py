"""Permutation p-values of ranks and counts: counted where that is cheap, and otherwise drawn."""
