"""A finished fit in an engineer's terms: sections, edges, type and warnings."""
