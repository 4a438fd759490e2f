"""The limits that `ulimit -v` and `ulimit -d` put on this process."""

from __future__ import annotations

import sys


def memory_caps() -> dict[str, int]:
    """Bytes, by the name of each limit that is set."""
    if sys.platform != "linux":
        return {}
    import resource

    caps = {name: resource.getrlimit(getattr(resource, name))[0] for name in ("RLIMIT_AS", "RLIMIT_DATA")}
    return {name: cap for name, cap in caps.items() if cap != resource.RLIM_INFINITY}
