"""The maxsumsum proof: a concave relaxation, with Pisinger's bound where that is weak."""
