"""Ready-made flowgraphs, short enough to copy from, and the command line."""
