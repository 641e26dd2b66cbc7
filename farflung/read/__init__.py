"""From bytes to a table of typed cells, from that to what it means, and so to ``Sites``."""
