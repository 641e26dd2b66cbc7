"""Declarations of the models, and their translation to one sparse matrix. Private."""
