"""Keeps a fork out of the middle of a change to the state of the whole process."""

import os
import threading

# A fork waits for this lock. Hold it briefly, and never across an import, because the thread that
# forks may hold locks that the import needs.
NO_FORK = threading.RLock()

if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=NO_FORK.acquire, after_in_parent=NO_FORK.release, after_in_child=NO_FORK.release
    )
