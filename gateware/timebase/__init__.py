"""Everything that depends on time alone."""
