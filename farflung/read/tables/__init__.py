"""Tables: from text, workbooks and JSON to typed cells, and from those to points or distances."""
