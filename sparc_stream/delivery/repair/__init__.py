"""The erasure code, and rebuilding lost frames with it."""
