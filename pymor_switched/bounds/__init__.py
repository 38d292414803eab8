"""Error bounds and stability tests."""
