"""The memory limit, on made-up trees of control groups."""

import sys
from types import SimpleNamespace

import psutil
import pytest

import farflung as ff
from farflung.core import memory

V1, V2 = "cgroup cgroup rw,memory", "cgroup2 cgroup2 rw"
OLD, NEW = "memory.limit_in_bytes", "memory.max"


@pytest.mark.parametrize(
    ("group", "kind", "root", "files", "least"),
    [
        ("0::/", V2, "/", {NEW: 500}, 500),
        ("0::/job/step", V2, "/", {f"job/{NEW}": 300, f"job/step/{NEW}": "max"}, 300),
        ("0::/job/step", V2, "/", {f"job/{NEW}": 300, f"job/step/{NEW}": 200}, 200),
        ("0::/job", V2, "/", {f"other/{NEW}": 1, f"job/{NEW}": "max"}, None),
        ("5:cpu:/x\n4:memory:/job/step", V1, "/", {OLD: 2**63 - 4096, f"job/{OLD}": 700}, 700),
        ("4:memory:/docker/c1", V1, "/docker/c1", {OLD: 400}, 400),
        ("4:memory:/docker/c1/inner", V1, "/docker/c1", {OLD: 400, f"inner/{OLD}": 100}, 100),
    ],
)
@pytest.mark.skipif(sys.platform == "win32", reason="mount points are POSIX paths")
def test_the_tightest_group_binds(tmp_path, group, kind, root, files, least):
    mount = tmp_path / "groups"
    for name, limit in files.items():
        (mount / name).parent.mkdir(parents=True, exist_ok=True)
        (mount / name).write_text(f"{limit}\n")
    (tmp_path / "cgroup").write_text(f"{group}\n")
    (tmp_path / "mountinfo").write_text(
        f"1 0 8:1 / / rw - ext4 disk rw\n2 1 0:9 {root} {mount} rw shared:4 - {kind}\n"
    )
    assert min(memory.cgroup_limits(tmp_path), default=None) == least


def test_a_system_without_groups_has_no_such_limit(tmp_path):
    assert memory.cgroup_limits(tmp_path) == []


def test_a_groups_limit_refuses_a_matrix(monkeypatch):
    monkeypatch.setattr(memory, "cgroup_limits", lambda _: [2**27])
    with pytest.raises(ff.InputError, match="GiB can be spared"):
        ff.Sites.from_points(range(5000)).matrix()


def test_windows_reports_its_own_memory(monkeypatch):
    monkeypatch.setattr(memory, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setitem(sys.modules, "resource", None)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=2**20))
    assert memory.memory_limit() == 2**20
