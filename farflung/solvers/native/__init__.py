"""Branch-and-bound searches that need no MIP solver."""
