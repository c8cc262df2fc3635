"""Times of day as text."""

SECONDS_PER_DAY = 86_400


def format_clock(seconds: float) -> str:
    """Seconds after midnight as `08:05`, or `08:05:30` when needed. Wraps at midnight."""
    minutes, second = divmod(round(seconds, 6) % SECONDS_PER_DAY, 60)
    text = f"{int(minutes // 60):02d}:{int(minutes % 60):02d}"
    return text if second == 0 else f"{text}:{second:09.6f}".rstrip("0").rstrip(".")


def format_seconds(seconds: float) -> str:
    """The nearest whole second, as `08:05:00`. Wraps at midnight."""
    return f"{format_clock(round(seconds))}:00"[:8]
