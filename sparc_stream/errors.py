"""The exceptions and warnings that the package raises on purpose."""


class SparcError(Exception):
    """The base class of every error that the package raises on purpose.

    Its message names the cause, and is complete without a traceback.

    Example:
        >>> from sparc_stream import Flowgraph
        >>> try:
        ...     Flowgraph().wait()
        ... except SparcError as error:
        ...     print(error)
        the flowgraph has not been started
    """


class InputError(SparcError, ValueError):
    """A parameter, an array, a file or a message breaks a rule. It is also a `ValueError`.

    Example:
        >>> from sparc_stream import SparcCode
        >>> try:
        ...     SparcCode(512, 48, 1.0)
        ... except InputError as error:
        ...     print(error)
        section_size must be a power of two, got 48; try 32 or 64
    """


class BlockError(SparcError, RuntimeError):
    """A block failed and stopped its flowgraph. `Flowgraph.wait` raises this error.

    The block's own exception is chained to it as the cause.

    Args:
        block: The block's name.
        reason: What went wrong, in one line.

    Example:
        >>> error = BlockError("gain", "ZeroDivisionError: division by zero")
        >>> error.block
        'gain'
    """

    def __init__(self, block: str, reason: str) -> None:
        super().__init__(block, reason)
        self.block = block
        self.reason = reason

    def __str__(self) -> str:
        return f"block {self.block!r} failed: {self.reason}"


class RateWarning(UserWarning):
    """The code's rate is above the channel's capacity or the decoder's threshold, so frames will fail.

    Example:
        >>> import warnings
        >>> from sparc_stream import Bec, GampDecoder, SparcCode
        >>> with warnings.catch_warnings(record=True, action="always") as caught:
        ...     decoder = GampDecoder(SparcCode(64, 16, rate=0.8), Bec(0.5))
        >>> print(caught[0].message)
        the rate 0.8 is above the capacity of bec:0.5, 0.5; expect frames to fail
    """


def describe(error: BaseException) -> str:
    """Describe an error for the user. Its type is named unless it is a `SparcError` or a system error."""
    if isinstance(error, SparcError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return f"{type(error).__name__}: {error}"
