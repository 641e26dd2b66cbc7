"""A result as text, JSON, tables and maps."""
