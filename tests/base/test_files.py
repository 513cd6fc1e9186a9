import os
import stat
import threading

import pytest

from adc_generated import InputError
from adc_generated.base.files import atomic_path, check_writable, write_text


def test_check_leaves_the_directory_as_it_was(tmp_path):
    (tmp_path / "old").write_text("kept")
    check_writable(tmp_path / "old")
    check_writable(tmp_path / "new")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"old": "kept"}


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("", "give a file name"),
        ("a\0b", "give a file name"),
        (".", "names a directory"),
        ("folder/", "names a directory"),
        ("missing/out.json", "no directory"),
        ("x" * 300, "too long"),
    ],
)
def test_unwritable_paths_name_the_cause(name, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=cause):
        check_writable(name)


def test_interrupted_write_keeps_the_old_file_and_no_scratch(tmp_path):
    target = tmp_path / "result"
    target.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_path(target) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert list(tmp_path.iterdir()) == [target]
    assert target.read_text() == "old"


def test_permissions_are_those_of_an_ordinary_write(tmp_path):
    ordinary, atomic = tmp_path / "ordinary", tmp_path / "atomic"
    ordinary.write_text("")
    write_text(atomic, "first")
    assert atomic.stat().st_mode == ordinary.stat().st_mode
    atomic.chmod(0o640)
    write_text(atomic, "second")
    assert stat.S_IMODE(atomic.stat().st_mode) == 0o640


def test_link_is_followed(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "target")
    write_text(tmp_path / "link", "text")
    assert (tmp_path / "link").is_symlink()
    assert (tmp_path / "target").read_text() == "text"


def test_pipe_is_written_and_not_replaced(tmp_path):
    pipe, received = tmp_path / "pipe", []
    os.mkfifo(pipe)
    reader = threading.Thread(target=lambda: received.append(pipe.read_text()), daemon=True)
    reader.start()
    write_text(pipe, "text")
    reader.join(timeout=10)
    assert received == ["text"]
    assert pipe.is_fifo()
