from sparc_stream.cli import main

main()
