"""GIS formats: from a file to a layer of shapes, and from that to one point for each site."""
