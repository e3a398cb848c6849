"""The decoders' loops, which allocate nothing."""
