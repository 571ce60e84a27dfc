"""Which of several descents are worth their later stages."""

from lmiform.descent.settings import Settings


class Race:
    def __init__(self) -> None:
        #: For each stage, the errors with which descents have left it.
        self.errors: dict[int, list[float]] = {stage: [] for stage in Settings.RACE_MARGINS}

    def drops_out(self, stage: int, error: float) -> bool:
        """Record a descent's error, and say whether it has fallen behind or joined an earlier one's path."""
        earlier = self.errors[stage]
        behind = error > Settings.RACE_MARGINS[stage] * min(earlier, default=error)
        joined = any(abs(error - other) < Settings.SAME_PATH * error for other in earlier)
        earlier.append(error)
        return behind or joined
