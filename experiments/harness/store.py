"""Finished runs as a CSV file, one row each, from which an experiment resumes."""

import csv
import json
from pathlib import Path

from experiments.harness.cases import Case, Measures
from experiments.harness.options import Options

_KEY = ("problem", "size", "method", "seed", "device", "threads", "settings")


class Store:
    def __init__(self, options: Options) -> None:
        self._options = options
        self._path: Path = options.out / f"{options.name}.csv"
        self._runs: dict[tuple[str, ...], Measures] = {}
        if self._path.exists():
            csv.field_size_limit(1 << 30)  # A cell may hold a whole curve.
            with self._path.open(newline="", encoding="utf-8") as file:
                for row in csv.DictReader(file):
                    key = tuple(row.pop(column) for column in _KEY)
                    self._runs[key] = {name: json.loads(cell) for name, cell in row.items() if cell}

    def get(self, case: Case, seed: int) -> Measures | None:
        return self._runs.get(self._key(case, seed))

    def put(self, case: Case, seed: int, measures: Measures | None) -> None:
        """Save a run, or with None forget it."""
        if measures is None:
            self._runs.pop(self._key(case, seed), None)
        else:
            self._runs[self._key(case, seed)] = measures
        names = list(dict.fromkeys(name for run in self._runs.values() for name in run))
        draft = self._path.with_suffix(".tmp")
        with draft.open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            writer.writerow([*_KEY, *names])
            for key, run in self._runs.items():
                writer.writerow([*key, *(json.dumps(run[n]) if n in run else "" for n in names)])
        draft.replace(self._path)

    def _key(self, case: Case, seed: int) -> tuple[str, ...]:
        where = (self._options.device, self._options.threads)
        return tuple(map(str, (case.problem, case.size, case.method, seed, *where, case.settings)))
