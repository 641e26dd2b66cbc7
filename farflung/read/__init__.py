"""Bytes, then a typed table, then what the table means, then ``Sites``."""
