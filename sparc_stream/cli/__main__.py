"""Runs the command line as `python -m sparc_stream.cli`."""

from sparc_stream.cli import main

main()
