"""A block's settings as the arguments of `sparc-stream encode` or `decode`."""

from __future__ import annotations

import shlex
from typing import Any

_NOT_SET = (None, "", 0, "off")
_LARGEST_SHARE = 4  # a larger number is more likely a percentage
_OURS = {"--in", "--out", "--type", "--soft", "--pattern"}  # options that decide what the ports carry


def arguments_for(label: str, settings: dict[str, Any], more_options: str) -> list[str]:
    """A setting named `sample_rate` becomes `--sample-rate`. More options come last, and so overrule it."""
    words = []
    for name, value in settings.items():
        if value not in _NOT_SET:
            words.append(f"--{name.replace('_', '-')}={value}")
    try:
        more = shlex.split(more_options)
    except ValueError as error:
        raise ValueError(f"{label} cannot read its More options: {error}") from None
    if ours := _OURS.intersection(word.partition("=")[0] for word in more):
        raise ValueError(f"{label} decides what its ports carry, so take {min(ours)} out of More options")
    return [*words, *more, "--type=complex64"]


def as_percentage(share: float | str | None) -> str | None:
    """From a number such as 0.25, or text such as "25%"."""
    if not share:
        return None
    if isinstance(share, str):
        return share
    if share > _LARGEST_SHARE:
        raise ValueError(f"repair is a share, and {share} would be {100 * share}%; try {share / 100}")
    return f"{100 * share:f}%"
