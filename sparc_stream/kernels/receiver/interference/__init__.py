"""Finding and removing other people's signals."""
