"""The verdict on a link: one word for its health, and a sentence with the likeliest reason.

A "view" is a link's latest statistics message, with the fields that board.py adds, such as this verdict.
"Recent" means within the link's sliding window (window.py). A "kind" is a way of knowing the error rates
(message.py), and the "blind" kind is the decoder's own estimate, made without knowing what was sent.
"""

from typing import NamedTuple

from sparc_stream.monitoring.message import View, best_kind

_FAILING_SHARE = 0.5  # a link is "failing", and not just "degraded", if this share of its frames fail
_HOPELESS_SER = 0.01  # a predicted section error rate above this means that theory expects failure too

# The counters that mean lost data, each with the reason to give if it has lately risen. The first
# counter that has risen gives the verdict's reason.
_LOSS_REASONS = {
    "dropped_frames": "The decoder cannot keep up, and frames are being dropped.",
    "undelivered_frames": "The output's peer is not getting every frame.",
    "missing_frames": "Frames are going missing on the way.",
    "skipped_frames": "Frames are going missing on the way.",
    "spliced_streams": "Frames of different streams are mixed.",
    "cut_frames": "Frames are being cut short.",
    "unmatched_frames": "Frames are coming on only some of a block's inputs.",
    "bad_messages": "Messages are being skipped.",
}


class Verdict(NamedTuple):
    health: str
    reason: str


def verdict_on(view: View) -> Verdict:
    """Report the first that applies: a link that is not running, no frames, failed frames, or lost data."""
    if view["state"] == "quiet":
        seconds = view["silent_seconds"]
        reason = f"No statistics for {seconds:.0f} s: the link has stopped or is out of reach."
        return Verdict("quiet", reason)
    if view["state"] == "failed":
        return Verdict("failed", "A block failed.")
    if view["shortfall"]:
        return Verdict("incomplete", f"The stream has ended, and {view['shortfall']}.")
    if view["state"] != "running":
        return _verdict_at_the_end(view)
    if not view["frames_per_second"]:
        return _verdict_without_frames(view)
    if verdict := _verdict_on_failed_frames(view):
        return verdict
    for counter, reason in _LOSS_REASONS.items():
        if view["recent_counters"].get(counter):
            return Verdict("degraded", reason)
    return Verdict("healthy", "No recent frame has failed.")


def _verdict_at_the_end(view: View) -> Verdict:
    """Unmatched frames are in no error rate, and those at a stream's end are counted only now."""
    unmatched = view["counters"].get("unmatched_frames")
    if unmatched:
        remark = f"frames that came on only some of a block's inputs were left out ({unmatched:,.0f})"
        return Verdict("finished", f"The stream has ended, and {remark}.")
    return Verdict("finished", "The stream has ended.")


def _verdict_without_frames(view: View) -> Verdict:
    """Judge a running link whose sink has lately had no frames."""
    backlogged = [block["name"] for block in view["blocks"] if block["backlog"] and block["fed_by"]]
    if not backlogged:
        return Verdict("idle", view["warning"] or "No frames are arriving.")
    if view["overdue"] is False:  # None, as in the first release's messages, counts as overdue
        return Verdict("idle", "The first frames are under way.")
    # The backlog spreads upstream from the block that is stuck, so the last backlogged block is the cause.
    return Verdict("stalled", f"Frames are waiting for {backlogged[-1]}.")


def _verdict_on_failed_frames(view: View) -> Verdict | None:
    """Judge a link by the share of its recent frames that failed, or return None if none did."""
    kind = best_kind(view)
    window = view["errors"][kind]["window"] if kind else None
    crc_failures = view["recent_counters"].get("crc_failures", 0)
    crc_checks = crc_failures + view["recent_counters"].get("good_frames", 0)

    if crc_checks and kind in (None, "blind"):  # a CRC is more reliable than the decoder's own estimate
        share = crc_failures / crc_checks
        symptom = "fail their CRC"
    elif window and window["frame_errors"]:
        share = window["fer"]
        symptom = "fail"
    else:
        return None
    if not share:
        return None

    if window and not window["frame_errors"]:  # only the CRCs have failed
        cause = "they decode, so the sender may be sending a test pattern"
    else:
        cause = _why_decoding_fails(view)
    health = "failing" if share >= _FAILING_SHARE else "degraded"
    return Verdict(health, f"{share:.1%} of frames {symptom}; {cause}.")


def _why_decoding_fails(view: View) -> str:
    if view["failure_cause"]:
        return view["failure_cause"]
    if view["predicted_ser"] is None:
        return "the channel may be too noisy for this code"
    if view["predicted_ser"] > _HOPELESS_SER:
        return "the channel is too noisy for this code's rate"
    return "theory expects better: the channel is close to the threshold, or worse than stated"
