import errno
import threading
import time

from eaad_filters.core.locking import exclusively


def test_a_lock_has_one_holder_and_leaves_no_file(tmp_path):
    with exclusively(tmp_path / "lock") as first, exclusively(tmp_path / "lock") as second:
        assert (first, second) == (True, False)
    assert not list(tmp_path.iterdir())


def test_waiters_take_turns_although_each_removes_the_file(tmp_path):
    inside, crowds = [], []

    def visit():
        for _ in range(3):
            with exclusively(tmp_path / "lock", 60):
                inside.append(1)
                time.sleep(0.005)
                crowds.append(len(inside))
                inside.pop()

    threads = [threading.Thread(target=visit) for _ in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert crowds == [1] * 12


def test_a_file_system_without_locks_stops_nobody(tmp_path, monkeypatch):
    def unsupported(*arguments, **options):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr("filelock.lock_descriptor", unsupported)
    with exclusively(tmp_path / "lock") as first, exclusively(tmp_path / "lock") as second:
        assert first and second
