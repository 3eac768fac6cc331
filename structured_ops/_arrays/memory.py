"""How much memory this process may have, and how much it holds."""

from __future__ import annotations

import os
from collections.abc import Iterator
from functools import cache
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")
_CGROUPS = Path("/sys/fs/cgroup")
_UNKNOWN = 2**42  # where the system does not say, only absurd sizes are refused


@cache
def limit() -> int:
    """The bytes of the machine's memory, or of a container's limit if that is less."""
    machine = _sysconf("SC_PHYS_PAGES") * _sysconf("SC_PAGE_SIZE") or _UNKNOWN
    return min([machine, *_container_limits()])


def in_use() -> int:
    """The resident bytes, without mapped files, which the system can drop. 0 if unknown."""
    pages = _read(_PROCESS / "statm").split()
    return (int(pages[1]) - int(pages[2])) * _sysconf("SC_PAGE_SIZE") if len(pages) > 2 else 0


def _container_limits() -> Iterator[int]:
    """The limits of this process's control groups and their ancestors, in versions 1 and 2."""
    for line in _read(_PROCESS / "cgroup").splitlines():
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers:
            mount, name = _CGROUPS, "memory.max"
        elif "memory" in controllers.split(","):
            mount, name = _CGROUPS / "memory", "memory.limit_in_bytes"
        else:
            continue
        # A container may see its own group at the top of the mount, whatever the path says.
        group = PurePosixPath(path.lstrip("/"))
        for folder in (group, *group.parents):
            if (text := _read(mount / folder / name).strip()).isdecimal():
                yield int(text)


def _sysconf(name: str) -> int:
    """0 if the system does not know."""
    try:
        return max(os.sysconf(name), 0)
    except (AttributeError, OSError, ValueError):
        return 0


def _read(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""
