"""Linear algebra on pyMOR operators and vector arrays. Private."""
