"""Random fault schedules, and the invariants that the firmware must keep through them."""

from .trial import Trial, run_trial

__all__ = ["Trial", "run_trial"]
