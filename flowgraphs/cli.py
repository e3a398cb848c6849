"""Where the command line used to be: `python -m sparc_stream.flowgraphs.cli` still runs it."""

from sparc_stream.cli import app, main

__all__ = ["app", "main"]

if __name__ == "__main__":
    main()
