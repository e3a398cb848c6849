"""What several blocks share. Nothing here is a block that users connect."""
