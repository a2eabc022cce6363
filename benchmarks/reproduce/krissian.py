"""SRNRAD and ORNRAD in Tables 1 and 2 of Hossain and Möller (2010)."""

import functools

import eaad
from benchmarks.common import BRAINWEB, Bench, best_time, print_table
from benchmarks.reproduce import _table1

PAPER_SECONDS = {"eaad": 7.52, "srnrad": 3.75, "ornrad": 108.48}
TIMED_STEPS = 12


def table_1(bench: Bench) -> None:
    clean, rows = bench.grey(BRAINWEB), []
    for kind in _table1.NOISES:
        noisy = _table1.corrupt(clean, kind)
        for method in ("srnrad", "ornrad"):
            kept, removed = (
                _table1.score(clean, eaad.diffuse(noisy, preset=method, bias=bias))
                for bias in ("keep", "remove")
            )
            rows.append((kind, method, *_table1.beside_paper(kept, method, kind), f"{removed.mse:.1f}"))
    headings = "noise", "method", "MSE", "SSIM", "QILV", "MSE with the bias removed"
    print_table("Table 1 with the Rician bias kept; the paper's figures in brackets", headings, rows)


def table_2(bench: Bench) -> None:
    noisy, seconds = _table1.corrupt(bench.grey(BRAINWEB), "rician"), {}
    for method in PAPER_SECONDS:
        idle, busy = (
            best_time(functools.partial(eaad.diffuse, noisy, method, iters=steps))
            for steps in (0, TIMED_STEPS)
        )
        seconds[method] = (busy - idle) / TIMED_STEPS
    rows = [
        (
            method,
            f"{seconds[method]:.4f} ({paper})",
            f"{seconds[method] / seconds['eaad']:.1f} ({paper / PAPER_SECONDS['eaad']:.1f})",
        )
        for method, paper in PAPER_SECONDS.items()
    ]
    print_table(
        "Table 2; the paper's figures in brackets", ("method", "seconds a step", "against eaad"), rows
    )


def main(bench: Bench) -> None:
    table_1(bench)
    table_2(bench)


if __name__ == "__main__":
    main(Bench.from_arguments(__doc__))
