"""How much memory this process may really use, in MB."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePosixPath

import psutil

# The files that hold a control group's limits and use, and the prefix of its counters.
_CGROUP_FILES = {
    "cgroup2": (("memory.max", "memory.high"), "memory.current", ""),
    "cgroup": (("memory.limit_in_bytes",), "memory.usage_in_bytes", "total_"),
}
_RECLAIMABLE = ("active_file", "inactive_file", "slab_reclaimable")


def available_memory(
    root: Path = Path("/"), environ: Mapping[str, str] = os.environ, ranks_on_node: int = 1
) -> float:
    """The least room that the machine, control groups, Slurm and ulimit leave to each rank."""
    process = psutil.Process()
    free = 1024 * _counters(root / "proc/meminfo").get("MemAvailable", 0)
    shared = (free or psutil.virtual_memory().available, *_cgroup_rooms(root))
    used = process.memory_info()
    rooms = [room // ranks_on_node for room in shared]
    rooms += [limit // ranks_on_node - used.rss for limit in _slurm_limits(environ)]
    if hasattr(process, "rlimit"):  # only where the system enforces them
        for name, size in {"AS": used.vms, "DATA": used.data, "RSS": used.rss}.items():
            limit, _ = process.rlimit(getattr(psutil, f"RLIMIT_{name}"))
            rooms += [limit - size] if limit != psutil.RLIM_INFINITY else []
    return max(min(rooms), 0) / 1e6


def _cgroup_rooms(root: Path) -> Iterator[int]:
    for kind, directory in _cgroup_directories(root):
        limit_files, usage_file, prefix = _CGROUP_FILES[kind]
        usage = _integer(directory / usage_file) or 0
        counters = _counters(directory / "memory.stat")
        usage -= sum(counters.get(prefix + cache, 0) for cache in _RECLAIMABLE)
        for name in limit_files:
            if (limit := _integer(directory / name)) is not None:
                yield limit - max(usage, 0)


def _cgroup_directories(root: Path) -> Iterator[tuple[str, Path]]:
    """This process's memory control groups and their parents, whose limits bind it too."""
    groups = {}
    for line in _read(root / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in _read(root / "proc/self/mountinfo").splitlines():
        fields = line.split()
        mounted, mount_point, kind = fields[3], fields[4], fields[fields.index("-") + 1]
        if kind in groups and (kind == "cgroup2" or "memory" in fields[-1].split(",")):
            # A container sees only its own part of the hierarchy.
            group = groups[kind]
            inner = group.relative_to(mounted) if group.is_relative_to(mounted) else PurePosixPath()
            for level in (inner, *inner.parents):
                yield kind, root / mount_point.lstrip("/") / level


def _slurm_limits(environ: Mapping[str, str]) -> Iterator[int]:
    """Slurm can enforce its limits by polling, with no control group to show them."""
    per_node, per_cpu, cpus = (
        int(value) if (value := environ.get(f"SLURM_{name}", "")).isdecimal() else 0
        for name in ("MEM_PER_NODE", "MEM_PER_CPU", "CPUS_ON_NODE")
    )
    for mebibytes in (per_node, per_cpu * max(cpus, 1)):
        if mebibytes:  # zero asks for the whole node
            yield mebibytes << 20


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""


def _integer(path: Path) -> int | None:
    text = _read(path).strip()
    return int(text) if text.isdecimal() else None


def _counters(path: Path) -> dict[str, int]:
    rows = (line.split() for line in _read(path).splitlines())
    return {row[0].rstrip(":"): int(row[1]) for row in rows if row[1:] and row[1].isdecimal()}
