"""Taking other people's signals out of a stream."""
