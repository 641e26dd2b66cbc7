"""The maxminsum proof: branch and bound on the number of sites in each region."""
