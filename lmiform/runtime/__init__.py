"""What long work shares: time limits, progress, BLAS threads and child processes."""

from lmiform.runtime.blas import available_cores, available_threads, blas_threads, dense_threads
from lmiform.runtime.budget import Budget, balance_seconds, peak_seconds, qr_seconds, schur_seconds
from lmiform.runtime.deadline import Deadline, stop_on_interrupt
from lmiform.runtime.processes.cutoff import Pace, cutoff_after, fits, in_child, seconds_left
from lmiform.runtime.processes.pool import Crash, OutOfTime, Report
from lmiform.runtime.progress_bars import progress, show_progress

__all__ = [
    "Budget",
    "Crash",
    "Deadline",
    "OutOfTime",
    "Pace",
    "Report",
    "available_cores",
    "available_threads",
    "balance_seconds",
    "blas_threads",
    "cutoff_after",
    "dense_threads",
    "fits",
    "in_child",
    "peak_seconds",
    "progress",
    "qr_seconds",
    "schur_seconds",
    "seconds_left",
    "show_progress",
    "stop_on_interrupt",
]
