"""maxminmin with many sites to choose: local search and bounds on sparse conflict graphs."""
