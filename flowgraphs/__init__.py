"""Ready-made flowgraphs, short enough to copy from, and the graphs that the commands run."""
