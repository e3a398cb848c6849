"""A verdict on a link, and the likeliest reason."""

from sparc_stream.monitoring.message import Message, best_kind

_FAILING_FER = 0.5
_STUCK_SER = 0.01
_LOSSES = {  # counters that mean lost data, and what to say when one has lately risen
    "dropped_frames": "The decoder cannot keep up, and frames are being dropped.",
    "undelivered_frames": "The output's peer is not getting every frame.",
    "missing_frames": "Frames are going missing on the way.",
    "skipped_frames": "Frames are going missing on the way.",
    "spliced_streams": "Frames of different streams are mixed.",
    "cut_frames": "Frames are being cut short.",
    "unmatched_frames": "Frames are coming on only some of a block's inputs.",
    "bad_messages": "Messages are being skipped.",
}


def health(view: Message) -> tuple[str, str]:
    """One word, and a sentence."""
    if view["state"] == "quiet":
        return (
            "quiet",
            f"No statistics for {view['silent_seconds']:.0f} s: the link has stopped or is out of reach.",
        )
    if view["state"] == "failed":
        return "failed", "A block failed."
    if view["shortfall"]:
        return "incomplete", f"The stream has ended, and {view['shortfall']}."
    if view["state"] != "running":
        return "finished", "The stream has ended."
    if not view["frames_per_second"]:
        waiting = [block["name"] for block in view["blocks"] if block["backlog"] and block["fed_by"]]
        if not waiting:
            return "idle", view["warning"] or "No frames are arriving."
        if view["overdue"] is False:
            return "idle", "The first frames are under way."
        return "stalled", f"Frames are waiting for {waiting[-1]}."
    if failing := _failing(view):
        return "failing" if failing[0] >= _FAILING_FER else "degraded", failing[1]
    lately = view["recent_counters"]
    loss = next((reason for counter, reason in _LOSSES.items() if lately.get(counter)), None)
    return ("degraded", loss) if loss else ("healthy", "No recent frame has failed.")


def _failing(view: Message) -> tuple[float, str] | None:
    """The share of recent frames that fail, and why. A CRC knows better than the decoder's own estimate."""
    kind, lately = best_kind(view), view["recent_counters"]
    window = view["errors"][kind]["window"] if kind else {"frame_errors": 0}
    checked = lately.get("crc_failures", 0) + lately.get("good_frames", 0)
    if checked and kind in (None, "blind"):
        share, what = lately.get("crc_failures", 0) / checked, "fail their CRC"
    else:
        share, what = window["fer"] if window["frame_errors"] else 0, "fail"
    if not share:
        return None
    if kind and not window["frame_errors"]:
        cause = "they decode, so the sender may be sending a test pattern"
    elif view["failure_cause"]:
        cause = view["failure_cause"]
    elif view["predicted_ser"] is None:
        cause = "the channel may be too noisy for this code"
    elif view["predicted_ser"] > _STUCK_SER:
        cause = "the channel is too noisy for this code's rate"
    else:
        cause = "theory expects better: the channel is close to the threshold, or worse than stated"
    return share, f"{share:.1%} of frames {what}; {cause}."
