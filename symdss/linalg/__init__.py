"""Rank, projection and Cholesky factorisation. Nothing here knows of semidefinite programs."""
