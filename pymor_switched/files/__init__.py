"""Reading and writing models. Private."""
