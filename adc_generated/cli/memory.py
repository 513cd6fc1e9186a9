"""How much memory this process may really use, in MB."""

import os
import resource
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePosixPath

# The files that hold a control group's limits and use, and the name of its reclaimable cache.
_CGROUP_FILES = {
    "cgroup2": (("memory.max", "memory.high"), "memory.current", "inactive_file"),
    "cgroup": (("memory.limit_in_bytes",), "memory.usage_in_bytes", "total_inactive_file"),
}


def available_memory(
    root: Path = Path("/"), environ: Mapping[str, str] = os.environ, ranks_on_node: int = 1
) -> float:
    """The least room that the machine, control groups, Slurm and ulimit leave to each rank."""
    used = _counters(root / "proc/self/status")
    rooms = [
        *(room // ranks_on_node for room in (_machine_room(root), *_cgroup_rooms(root))),
        *(limit // ranks_on_node - 1024 * used.get("VmRSS", 0) for limit in _slurm_limits(environ)),
        *_ulimit_rooms(used),
    ]
    return max(min(rooms), 0) / 1e6


def _machine_room(root: Path) -> int:
    kibibytes = _counters(root / "proc/meminfo").get("MemAvailable")
    if kibibytes is None:  # not Linux: assume that other programs hold half
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // 2
    return 1024 * kibibytes


def _cgroup_rooms(root: Path) -> Iterator[int]:
    for kind, directory in _cgroup_directories(root):
        limit_files, usage_file, cache = _CGROUP_FILES[kind]
        usage = _integer(directory / usage_file) or 0
        usage -= _counters(directory / "memory.stat").get(cache, 0)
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


def _ulimit_rooms(used: dict[str, int]) -> Iterator[int]:
    counters = {
        resource.RLIMIT_AS: "VmSize",
        resource.RLIMIT_DATA: "VmData",
        resource.RLIMIT_RSS: "VmRSS",
    }
    for kind, counter in counters.items():
        limit, _ = resource.getrlimit(kind)
        if limit != resource.RLIM_INFINITY:
            yield limit - 1024 * used.get(counter, 0)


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
