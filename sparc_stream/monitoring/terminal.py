"""The live view that `sparc-stream monitor` draws in a terminal.

Each link gets a panel if all the panels fit on the screen. Otherwise the links share one compact table.
All text that a link sent is wrapped in `Text`, which the `rich` library never reads as markup.

A `View` is a link's latest statistics message, with the fields that board.py adds. message.py defines the
"kinds" of error rate. Each kind has a score for the recent "window", and a "total" since the link's start.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from rich.console import Console, ConsoleOptions, Group, RenderableType, RenderResult
from rich.panel import Panel
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from sparc_stream.monitoring.board import Board
from sparc_stream.monitoring.message import KIND_LABELS, View, best_kind
from sparc_stream.monitoring.phrases import file_figures, radio_figures
from sparc_stream.scores.intervals import rate_text

_HEALTH_COLOURS = {"healthy": "green", "degraded": "yellow", "idle": "yellow", "finished": "blue"}
_SHORT_KINDS = {"reference": "ref.", "pattern": "patt.", "blind": "blind"}
_OPTIONAL_FIGURES = {
    "mean_iterations": "{:.1f} iterations",
    "latency_seconds": "latency {:.3g} s",
    "predicted_ser": "predicted SER {:.2g}",
}

_RESERVED_LINES = 2  # for the footer and the cursor
# The widths of the compact table's first two columns, in characters.
_HEALTH_WIDTH = 10
_TITLE_WIDTH = 22


def render(board: Board, addresses: list[str]) -> RenderableType:
    """The whole screen. Until a link is heard, it lists the `addresses` that are being listened to."""
    return _Screen(board.links(), board.malformed, addresses)


@dataclass(frozen=True)
class _Screen:
    """Chooses its layout when rich draws it, since only then is the terminal's size known."""

    views: list[View]
    malformed: int
    addresses: list[str]

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        if self.views:
            yield from self._links(console, options)
        else:
            yield Text(f"Waiting for statistics from {', '.join(self.addresses)}", "dim")
        footer = Text.assemble(("q quits", "dim"))
        if self.malformed:
            footer.append(f" · {self.malformed} malformed messages skipped", "yellow")
        yield footer

    def _links(self, console: Console, options: ConsoleOptions) -> Iterator[RenderableType]:
        free_lines = console.height - _RESERVED_LINES
        panels = Group(*map(_panel, self.views))
        lines_for_panels = len(console.render_lines(panels, options.update(height=None)))
        if lines_for_panels <= free_lines:
            yield panels
        else:
            yield from _compact_table(self.views, free_lines)


def _health_colour(view: View) -> str:
    return _HEALTH_COLOURS.get(view["health"], "red")


def _compact_table(views: list[View], free_lines: int) -> Iterator[Text]:
    """Give each link a row, and a second line with the reason for its health if there is room.

    The links that are in trouble come first, so that they are the last to be left out.
    """
    fine = [view for view in views if view["health"] in ("healthy", "finished")]
    in_trouble = [view for view in views if view["health"] not in ("healthy", "finished")]
    shown = in_trouble + fine
    lines_below_header = free_lines - 1
    if len(views) > lines_below_header:
        shown = shown[: max(lines_below_header - 1, 1)]  # the last line counts the links that are left out
    has_room_for_reasons = 2 * len(views) <= lines_below_header

    headings = _number_columns("frames", "SER", "FER", "by", "Mbit/s")
    yield _one_line((f"{'':{_HEALTH_WIDTH}} {'link':{_TITLE_WIDTH}} {headings}", "dim"))
    for view in shown:
        yield _compact_row(view)
        if has_room_for_reasons:
            first_radio_figure = radio_figures(view)[:1]  # the SNR, if the receiver has measured it
            details = " · ".join([*first_radio_figure, view["reason"]])
            yield _one_line(" " * (_HEALTH_WIDTH + 1), (details, "dim"))
    if len(shown) < len(views):
        yield _one_line((f"and {len(views) - len(shown)} more", "dim"))


def _compact_row(view: View) -> Text:
    kind = best_kind(view)
    score = _freshest_score(view["errors"][kind]) if kind else None
    numbers = _number_columns(
        frames=f"{view['frames']:,.0f}",
        ser=_rate(score, "ser") if score else "",
        fer=_rate(score, "fer") if score else "",
        kind=_SHORT_KINDS[kind] if kind else "",
        megabits=f"{view['info_bits_per_second'] / 1e6:.3g}",
    )
    return _one_line(
        (view["health"].upper().ljust(_HEALTH_WIDTH), f"bold {_health_colour(view)}"),
        " ",
        (_shortened(view["title"]).ljust(_TITLE_WIDTH), "bold"),
        f" {numbers}",
    )


def _number_columns(frames: str, ser: str, fer: str, kind: str, megabits: str) -> str:
    return f"{frames:>11} {ser:>9} {fer:>9} {kind:>5} {megabits:>7}"


def _one_line(*parts: str | tuple[str, str]) -> Text:
    """Join plain texts and (text, style) pairs into a line that is cut short rather than wrapped."""
    return Text.assemble(*parts, no_wrap=True, overflow="ellipsis")


def _shortened(title: str) -> str:
    """Cut out the middle of a long title. The end is kept, since it tells apart links that share a name."""
    if len(title) <= _TITLE_WIDTH:
        return title
    half = _TITLE_WIDTH // 2
    return f"{title[: half - 1]}…{title[-half:]}"


def _freshest_score(scores: Mapping[str, Any]) -> Mapping[str, Any] | None:
    """The window's score if the window has frames, or else the total, or None if there are no frames."""
    for span in ("window", "total"):
        if scores[span]["frames"]:
            return scores[span]
    return None


def _rate(score: Mapping[str, Any], name: str, limits: bool = False) -> str:
    return rate_text(score[name], score[f"{name}_interval"], limits)


def _panel(view: View) -> Panel:
    colour = _health_colour(view)
    parts: list[RenderableType] = [
        Text.assemble((f" {view['health'].upper()} ", f"bold reverse {colour}"), " ", view["reason"]),
        _error_table(view),
        Text(" · ".join(_figure_phrases(view))),
        _block_table(view),
    ]
    if view["warning"]:
        parts.append(Text(f"Last warning: {view['warning']}", "yellow"))
    setup = [text for text in (view["code"], view["channel"]) if text]
    subtitle = Text(" · ".join(setup), "dim")
    return Panel(Group(*parts), title=Text(view["title"], "bold"), subtitle=subtitle, border_style=colour)


def _error_table(view: View) -> Table:
    table = Table("", "frames", "SER (95%)", "FER", "BER", box=None, header_style="dim", pad_edge=False)
    for kind, scores in view["errors"].items():
        table.add_row(Text(kind, "bold"), "", Text(KIND_LABELS[kind], "dim"))
        for span in ("window", "total"):
            score = scores[span]
            cells = [f"  {span}", f"{score['frames']:,.0f}"]
            if score["frames"]:
                cells += [_rate(score, "ser", limits=True), _rate(score, "fer"), _rate(score, "ber")]
            table.add_row(*cells)
    return table


def _figure_phrases(view: View) -> Iterator[str]:
    rate = view["frames_per_second"]
    yield f"{rate:,.0f} frames/s" if rate >= 100 else f"{rate:.3g} frames/s"
    yield f"{view['info_bits_per_second'] / 1e6:.3g} Mbit/s"
    for name, template in _OPTIONAL_FIGURES.items():
        if view[name] is not None:
            yield template.format(view[name])
    yield from file_figures(view)
    yield from radio_figures(view)
    if view["locked"] is not None:
        yield "locked" if view["locked"] else "searching"
    if view["overflow"]:
        yield f"when full: {view['overflow']}"
    yield from view["figures"]
    if view["missed_messages"]:
        yield f"missed messages {view['missed_messages']:,}"


def _block_table(view: View) -> Table:
    table = Table("block", "load", "", "backlog", box=None, header_style="dim", pad_edge=False)
    highest_load = max((block["load"] for block in view["blocks"]), default=0)
    for block in view["blocks"]:
        style = "magenta" if block["load"] == highest_load else "cyan"
        bar = ProgressBar(
            total=1, completed=min(block["load"], 1), width=24, complete_style=style, finished_style=style
        )
        table.add_row(Text(block["name"]), bar, f"{block['load']:4.0%}", f"{block['backlog']:,.0f}")
    return table
