import time

from eaad_filters.core.threads import Threads


def test_shares_cover_the_planes_once_and_follow_the_speeds():
    threads, planes = Threads(3), range(5, 95)
    for _ in range(6):
        parts = []

        def work(part, parts=parts):
            parts.append(part)
            time.sleep(0.1 if part.start == planes.start else 0)

        threads.share(work, planes)
        parts.sort(key=lambda part: part.start)
        assert [z for part in parts for z in part] == list(planes)
    assert 0 < len(parts[0]) < len(planes) / 3
