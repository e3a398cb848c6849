"""Keeps `python -m sparc_stream.flowgraphs.cli` working. The command line itself is in `sparc_stream.cli`."""

from sparc_stream.cli import app, main

__all__ = ["app", "main"]

if __name__ == "__main__":
    main()
