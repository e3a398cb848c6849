"""The exceptions and warnings that the package raises on purpose."""


class SparcError(Exception):
    """Base of every deliberate error. The message is complete without a traceback."""


class InputError(SparcError, ValueError):
    """A parameter, an array, a file or a message breaks a rule, which the message names."""


class BlockError(SparcError, RuntimeError):
    """A block failed and stopped its flowgraph. `block` is the block's name."""

    def __init__(self, block: str, reason: str) -> None:
        super().__init__(block, reason)
        self.block = block
        self.reason = reason

    def __str__(self) -> str:
        return f"block {self.block!r} failed: {self.reason}"


class RateWarning(UserWarning):
    """The code's rate is more than the channel, or the decoder, can carry."""


def describe(error: BaseException) -> str:
    """One line about an error, with its type only where the message may not stand alone."""
    if isinstance(error, SparcError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return f"{type(error).__name__}: {error}"
