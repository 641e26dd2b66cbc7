"""The maxsummin proof: relaxations of each site's nearest-neighbour level."""
