"""Why a frame has failed, and why a stream yields no frames."""
