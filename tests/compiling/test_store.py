import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import pytest

from jaxcdcp.compiling import store
from jaxcdcp.compiling.store import Store, prune

grp, pwd = pytest.importorskip("grp"), pytest.importorskip("pwd")
as_root = pytest.mark.skipif(os.getuid() != 0, reason="only root can give a file away")
SOMEONE = 54321


@pytest.fixture(autouse=True)
def _workplace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def entry():
    """The file of the entry "a", in the store "parent/kept"."""
    Store(Path("parent/kept")).put("a", b"program")
    (path,) = Path("parent/kept").iterdir()
    return path


def test_any_damage_is_a_miss_and_is_mended(entry):
    kept, whole = Store(entry.parent), entry.read_bytes()
    flipped = [whole[:i] + bytes([whole[i] ^ 1]) + whole[i + 1 :] for i in range(len(whole))]
    for damaged in (*flipped, whole[:-1], whole + b"\0", b""):
        entry.write_bytes(damaged)
        assert kept.get("a") is None
    kept.put("a", b"program")
    assert kept.get("a") == b"program"
    entry.rename(entry.with_stem("b"))
    assert kept.get("b") is None


@pytest.mark.parametrize(
    "spoil",
    [
        lambda path: path.chmod(0o666),
        lambda path: path.symlink_to(path.rename("moved").resolve()),
        lambda path: path.unlink() or os.mkfifo(path),
        pytest.param(lambda path: os.chown(path, SOMEONE, -1), marks=as_root),
    ],
)
def test_an_entry_that_others_could_have_made_is_replaced(entry, spoil):
    kept = Store(entry.parent)
    spoil(entry)
    assert kept.get("a") is None
    kept.put("a", b"new")
    assert kept.get("a") == b"new"


def test_an_entry_that_cannot_be_written_leaves_nothing(entry):
    entry.unlink()
    entry.mkdir()
    kept = Store(entry.parent)
    kept.put("a", b"program")
    assert kept.get("a") is None and list(entry.parent.iterdir()) == [entry]


@pytest.mark.parametrize(
    ("folder", "mode"), [("parent/kept", 0o707), ("parent/kept", 0o1777), ("parent", 0o777)]
)
def test_a_folder_that_others_may_write_to_is_refused(entry, folder, mode):
    Path("link").symlink_to("parent/kept")
    Path(folder).chmod(mode)
    for name in ("parent/kept", "link"):
        with pytest.raises(PermissionError, match=f"may write to .*{folder}$"):
            Store(Path(name))


def test_a_sticky_parent_is_safe(entry):
    Path("parent").chmod(0o1777)
    assert Store(entry.parent).get("a") == b"program"


def test_a_group_may_write_only_if_it_is_the_users_own(entry, monkeypatch):
    group = SimpleNamespace(gr_name="ann", gr_gid=SOMEONE, gr_mem=[])
    monkeypatch.setattr(pwd, "getpwuid", lambda _: SimpleNamespace(pw_name="ann"))
    monkeypatch.setattr(grp, "getgrgid", lambda _: group)
    monkeypatch.setattr(os, "listxattr", lambda _: [], raising=False)
    entry.parent.chmod(0o775)
    assert Store(entry.parent).get("a") == b"program"
    group.gr_mem = ["bob"]
    with pytest.raises(PermissionError, match="may write"):
        Store(entry.parent)


@as_root
@pytest.mark.parametrize("folder", ["parent", "parent/kept"])
def test_another_users_folder_is_refused(entry, folder):
    os.chown(folder, SOMEONE, -1)
    with pytest.raises(PermissionError, match=f"{folder} belongs to another user"):
        Store(entry.parent)


def test_the_oldest_files_are_pruned():
    files = [Path(f"{age}") for age in range(4)]
    for age, file in enumerate(files):
        file.write_bytes(b"0123456789")
        os.utime(file, (1e9 - age, 1e9 - age))
    prune([Path("gone"), *files[::-1]], 25)
    assert [file.exists() for file in files] == [True, True, False, False]


def test_a_full_store_drops_what_was_used_longest_ago(entry, monkeypatch):
    kept = Store(entry.parent)
    monkeypatch.setattr(store, "MAX_BYTES", 2 * entry.stat().st_size)
    kept.put("b", b"program")
    for age, name in enumerate("ba"):
        os.utime(entry.with_stem(name), (1e9 - age, 1e9 - age))
    kept.get("a")
    kept.put("c", b"program")
    assert sorted(path.stem for path in entry.parent.iterdir()) == ["a", "c"]


def test_readers_see_whole_entries_while_others_write(entry):
    versions = [bytes([number]) * 100_000 for number in range(4)]

    def rewrite(contents):
        kept = Store(entry.parent)
        kept.put("a", contents)
        return kept.get("a") in versions

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(rewrite, versions * 25))
    assert list(entry.parent.iterdir()) == [entry]
