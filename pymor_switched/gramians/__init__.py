"""The kinds of Gramians of a switched system. Private."""
