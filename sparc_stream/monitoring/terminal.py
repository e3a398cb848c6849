"""Links in the terminal. Everything that a link sent is put in `Text`, which rich never reads as markup."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from rich.console import Console, ConsoleOptions, Group, RenderableType, RenderResult
from rich.panel import Panel
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from sparc_stream.monitoring.board import Board
from sparc_stream.monitoring.message import KIND_LABELS, Message, best_kind, file_figures, radio_figures
from sparc_stream.scores.intervals import rate_text

_SHORT_KINDS: dict[str | None, str] = {"reference": "ref.", "pattern": "patt.", "blind": "blind"}
_COLOURS = {"healthy": "green", "degraded": "yellow", "idle": "yellow", "finished": "blue"}


def render(board: Board, addresses: list[str]) -> RenderableType:
    return _Screen(board.links(), board.malformed, addresses)


@dataclass(frozen=True)
class _Screen:
    """Gives each link a panel if they all fit, and otherwise two lines or one, the worst links first."""

    views: list[Message]
    malformed: int
    addresses: list[str]

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        panels, room = Group(*map(_panel, self.views)), console.height - 2
        if not self.views:
            yield Text(f"Waiting for statistics from {', '.join(self.addresses)}", "dim")
        elif len(console.render_lines(panels, options.update(height=None))) <= room:
            yield panels
        else:
            yield from _summary(
                sorted(self.views, key=lambda view: view["health"] in ("healthy", "finished")), room
            )
        skipped = f" · {self.malformed} malformed messages skipped" * bool(self.malformed)
        yield Text.assemble(("q quits", "dim"), (skipped, "yellow"))


def _summary(views: list[Message], room: int) -> Iterator[Text]:
    def line(*parts: str | tuple[str, str]) -> Text:
        return Text.assemble(*parts, no_wrap=True, overflow="ellipsis")

    yield line((f"{'':10} {'link':22} {'frames':>11} {'SER':>9} {'FER':>9} {'by':>5} {'Mbit/s':>7}", "dim"))
    shown = views if len(views) < room else views[: max(room - 2, 1)]
    for view in shown:
        kind = best_kind(view)
        spans = view["errors"][kind] if kind else {}
        score = next(
            (score for span in ("window", "total") if (score := spans.get(span)) and score["frames"]), None
        )
        ser, fer = (
            rate_text(score[name], score[f"{name}_interval"], False) if score else ""
            for name in ("ser", "fer")
        )
        title = view["title"] if len(view["title"]) <= 22 else f"{view['title'][:10]}…{view['title'][-11:]}"
        figures = f"{view['frames']:11,.0f} {ser:>9} {fer:>9} {_SHORT_KINDS.get(kind, ''):>5}"
        verdict = f"{view['health'].upper():10}", f"bold {_COLOURS.get(view['health'], 'red')}"
        yield line(
            verdict, " ", (f"{title:22}", "bold"), f" {figures} {view['info_bits_per_second'] / 1e6:7.3g}"
        )
        if 2 * len(views) < room:
            yield line(" " * 11, (" · ".join([*radio_figures(view)[:1], view["reason"]]), "dim"))
    if hidden := len(views) - len(shown):
        yield line((f"and {hidden} more", "dim"))


def _panel(view: Message) -> Panel:
    colour = _COLOURS.get(view["health"], "red")
    verdict = Text.assemble((f" {view['health'].upper()} ", f"bold reverse {colour}"), " ", view["reason"])
    lines: list[RenderableType] = [verdict, _errors(view), Text(" · ".join(_figures(view))), _blocks(view)]
    if view["warning"]:
        lines.append(Text(f"Last warning: {view['warning']}", "yellow"))
    subtitle = Text(" · ".join(filter(None, (view["code"], view["channel"]))), "dim")
    return Panel(Group(*lines), title=Text(view["title"], "bold"), subtitle=subtitle, border_style=colour)


def _errors(view: Message) -> Table:
    table = Table("", "frames", "SER (95%)", "FER", "BER", box=None, header_style="dim", pad_edge=False)
    for kind, scores in view["errors"].items():
        table.add_row(Text(kind, "bold"), "", Text(KIND_LABELS[kind], "dim"))
        for span in ("window", "total"):
            table.add_row(f"  {span}", *_score_cells(scores[span]))
    return table


def _score_cells(score: Mapping[str, Any]) -> list[str]:
    names = ("ser", "fer", "ber") if score["frames"] else ()
    rates = [rate_text(score[name], score[f"{name}_interval"], limits=name == "ser") for name in names]
    return [f"{score['frames']:,.0f}", *rates]


def _figures(view: Message) -> Iterator[str]:
    rate = view["frames_per_second"]
    yield f"{rate:,.0f} frames/s" if rate >= 100 else f"{rate:.3g} frames/s"
    yield f"{view['info_bits_per_second'] / 1e6:.3g} Mbit/s"
    for name, text in [
        ("mean_iterations", "{:.1f} iterations"),
        ("latency_seconds", "latency {:.3g} s"),
        ("predicted_ser", "predicted SER {:.2g}"),
    ]:
        if view[name] is not None:
            yield text.format(view[name])
    yield from file_figures(view)
    yield from radio_figures(view)
    if view["locked"] is not None:
        yield "locked" if view["locked"] else "searching"
    if view["overflow"]:
        yield f"when full: {view['overflow']}"
    yield from view["figures"]
    if view["missed_messages"]:
        yield f"missed messages {view['missed_messages']:,}"


def _blocks(view: Message) -> Table:
    table = Table("block", "load", "", "backlog", box=None, header_style="dim", pad_edge=False)
    busiest = max((block["load"] for block in view["blocks"]), default=0)
    for block in view["blocks"]:
        style = "magenta" if block["load"] == busiest else "cyan"
        bar = ProgressBar(1, min(block["load"], 1), width=24, complete_style=style, finished_style=style)
        table.add_row(Text(block["name"]), bar, f"{block['load']:4.0%}", f"{block['backlog']:,.0f}")
    return table
