"""Turns a block's settings into the arguments of its child process, `sparc-stream encode` or `decode`."""

from __future__ import annotations

import shlex
from typing import Any

_UNSET_VALUES = (None, "", 0, "off")  # such a setting gives no option, so the command's default holds
_LARGEST_SHARE = 4  # 400%; a larger number was more likely meant as a percentage
_RESERVED_OPTIONS = {"--in", "--out", "--type", "--soft", "--pattern"}  # these decide what the ports carry


def arguments_for(label: str, settings: dict[str, Any], more_options: str) -> list[str]:
    """Return the options for the block that error messages call `label`.

    A setting named `sample_rate` becomes `--sample-rate`. `more_options` is the text of the block's field
    "More options". Its options come after the settings, and so overrule them.
    """
    from_settings = []
    for name, value in settings.items():
        if value not in _UNSET_VALUES:
            from_settings.append(f"--{name.replace('_', '-')}={value}")
    return [*from_settings, *_split_more_options(label, more_options), "--type=complex64"]


def _split_more_options(label: str, text: str) -> list[str]:
    try:
        words = shlex.split(text)
    except ValueError as error:
        raise ValueError(f"{label} cannot read its More options: {error}") from None
    options = {word.partition("=")[0] for word in words}
    reserved = sorted(options & _RESERVED_OPTIONS)
    if reserved:
        raise ValueError(f"{label} decides what its ports carry, so take {reserved[0]} out of More options")
    return words


def as_percentage(share: float | str | None) -> str | None:
    """Write a share of repair frames, such as 0.25, as `--repair` takes it. Text such as "25%" is kept."""
    if not share:
        return None
    if isinstance(share, str):
        return share
    if share > _LARGEST_SHARE:
        raise ValueError(f"repair is a share, and {share} would be {100 * share}%; try {share / 100}")
    return f"{100 * share:f}%"
