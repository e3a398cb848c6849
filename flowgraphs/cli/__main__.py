from sparc_stream.flowgraphs.cli import main

main()
