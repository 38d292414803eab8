"""Inner products in which modes are dissipative, and their search. Private."""
