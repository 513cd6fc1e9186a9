"""The default memory budget, on made-up machines."""

from types import SimpleNamespace

import psutil
import pytest

from adc_generated.cli.memory import available_memory

V1 = {
    "proc/self/cgroup": "5:cpu:/other\n4:memory:/docker/abc/job\n0::/\n",
    "proc/self/mountinfo": "36 32 0:33 /docker/abc /cg/memory rw shared:1 - cgroup x rw,memory\n",
    "cg/memory/memory.limit_in_bytes": "9223372036854771712\n",
    "cg/memory/job/memory.limit_in_bytes": "3000000000\n",
    "cg/memory/job/memory.usage_in_bytes": "1000000000\n",
    "cg/memory/job/memory.stat": "inactive_file 1\ntotal_inactive_file 400000000\n",
}
V2 = {
    "proc/self/cgroup": "0::/job/step\n",
    "proc/self/mountinfo": "42 32 0:39 / /cg rw - cgroup2 cgroup2 rw\n",
    "cg/job/step/memory.max": "max\n",
    "cg/job/memory.max": "2000000000\n",
    "cg/job/memory.current": "500000000\n",
    "cg/job/memory.stat": "inactive_file 100000000\n",
}


@pytest.mark.parametrize(
    ("files", "environ", "address_space", "megabytes"),
    [
        ({}, {}, None, 8192),
        (V1, {}, None, 2400),
        (V2, {}, None, 1600),
        (
            V2 | {"cg/job/memory.stat": "active_file 300000000\ninactive_file 100000000"},
            {},
            None,
            1900,
        ),
        (V1 | {"cg/memory/job/memory.stat": "total_active_file 900000000"}, {}, None, 2900),
        (V2 | {"cg/job/step/memory.high": "700000000\n"}, {}, None, 700),
        ({}, {"SLURM_MEM_PER_NODE": "1000"}, None, 1048.576 - 102.4),
        ({}, {"SLURM_MEM_PER_CPU": "500", "SLURM_CPUS_ON_NODE": "2"}, None, 1048.576 - 102.4),
        ({}, {"SLURM_MEM_PER_NODE": "0", "SLURM_MEM_PER_CPU": "lots"}, None, 8192),
        ({}, {}, 3_000_000_000, 3000 - 1024),
    ],
)
def test_the_tightest_limit_counts(tmp_path, monkeypatch, files, environ, address_space, megabytes):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    limits = {psutil.RLIMIT_AS: address_space}
    process = SimpleNamespace(
        memory_info=lambda: SimpleNamespace(vms=1024e6, data=0, rss=102.4e6),
        rlimit=lambda kind: (limits.get(kind) or psutil.RLIM_INFINITY,) * 2,
    )
    monkeypatch.setattr(psutil, "Process", lambda: process)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=8192e6))
    assert available_memory(tmp_path, environ) == pytest.approx(megabytes)
