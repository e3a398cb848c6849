"""A verdict on a link, and the likeliest reason."""

from sparc_stream.monitoring.message import Message, best_kind

_FAILING_FER = 0.5
_STUCK_SER = 0.01
_SATURATED = 0.85


def health(view: Message) -> tuple[str, str]:
    """One word, and a sentence."""
    kind = best_kind(view)
    window = view["errors"][kind]["window"] if kind else None
    if view["state"] == "quiet":
        return (
            "quiet",
            f"No statistics for {view['silent_seconds']:.0f} s: the link has stopped or is out of reach.",
        )
    if view["state"] != "running":
        return (
            ("failed", "A block failed.")
            if view["state"] == "failed"
            else ("finished", "The stream has ended.")
        )
    if not view["frames_per_second"]:
        waiting = [block["name"] for block in view["blocks"] if block["backlog"] and block["fed_by"]]
        if waiting:
            return "stalled", f"Frames are waiting for {waiting[-1]}."
        return "idle", view["warning"] or "No frames are arriving."
    if view["locked"] is False and view["counters"].get("lock_losses"):
        return "degraded", "The receiver has lost the frames' place, and is searching."
    if window and window["frame_errors"]:
        cause = "theory expects better: the channel is close to the threshold, or worse than stated"
        if view["failure_cause"]:
            cause = view["failure_cause"]
        elif view["predicted_ser"] is None:
            cause = "the channel may be too noisy for this code"
        elif view["predicted_ser"] > _STUCK_SER:
            cause = "the channel is too noisy for this code's rate"
        return "failing" if window[
            "fer"
        ] >= _FAILING_FER else "degraded", f"{window['fer']:.1%} of frames fail; {cause}."
    busiest = max(view["blocks"], key=lambda block: block["load"], default=None)
    if view["counters"].get("dropped_frames") and busiest and busiest["load"] > _SATURATED:
        return "degraded", f"{busiest['name']} cannot keep up, and frames are being dropped."
    return "healthy", "No recent frame has failed."
