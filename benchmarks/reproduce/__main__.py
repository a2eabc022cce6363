import importlib
import pkgutil

from benchmarks import reproduce
from benchmarks.common import Bench

bench = Bench.from_arguments("Run every paper's experiments.")
for module in pkgutil.iter_modules(reproduce.__path__):
    if not module.name.startswith("_"):
        importlib.import_module(f"benchmarks.reproduce.{module.name}").main(bench)
