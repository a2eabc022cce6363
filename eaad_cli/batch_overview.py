"""Gathers a batch's outcomes into its overview page."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from eaad.jobs.batch.finding import absolute
from eaad.jobs.batch.overview import mark_unusual
from eaad.jobs.summaries.account import as_sentence, without_name
from eaad.pictures.pages.document import check_page
from eaad.pictures.pages.overview import Row, save_overview


class Overview:
    def __init__(self, path: str, shard: tuple[int, int], force: bool, root: Path | None) -> None:
        self.path, self._force, self._root = Path(path), force, root
        if shard[1] > 1:  # the jobs of an array all run the same command
            self.path = self.path.with_name(f"{self.path.stem}.{shard[0]}-of-{shard[1]}{self.path.suffix}")
        check_page(self.path, force)
        self._rows: list[Row] = []

    def watch(self, outcomes: Iterable[dict[str, Any]]) -> Iterator[dict[str, Any]]:
        """The outcomes, without what they carried for the overview alone."""
        for outcome in outcomes:
            self._rows.append(self._row(outcome, outcome.pop("overview", {})))
            yield outcome

    def write(self, name: str, command: str) -> None:
        rows = mark_unusual(sorted(self._rows, key=lambda row: row.name))
        title = f"eaad {name}: {len(rows)} {'file' if len(rows) == 1 else 'files'}"
        save_overview(self.path, self._force, title, rows, command)

    def _row(self, outcome: dict[str, Any], seen: dict[str, Any]) -> Row:
        source, found = outcome["input"], seen.pop("found", None) or {}
        name = str(absolute(Path(source)).relative_to(self._root)) if self._root else source
        said = (
            [outcome["error"]] if "error" in outcome else [*found.get("warnings", ()), *outcome["warnings"]]
        )
        remarks = without_name(source, said)
        if outcome["status"] == "failed" or not outcome["output"]:
            return Row(name, "failed" if outcome["output"] else "left out", remarks)
        status = "warned" if remarks else "done" if outcome["status"] == "done" else "kept"
        words = as_sentence(found["words"]) if "words" in found else ""
        return Row(name, status, remarks, words, noise=found.get("sigma"), **seen)
