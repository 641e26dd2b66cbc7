"""Problems and searches in arrays, with no labels and no modelling library."""
