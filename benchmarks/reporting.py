"""What the benchmark scripts share: Markdown tables, and a line that names the machine."""

import os
import platform
import re
from collections.abc import Iterable, Sequence
from pathlib import Path


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print("| " + " | ".join(header) + " |")
    print("|" + "---|" * len(header))
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()


def rounded(value: float) -> str:
    """Three significant digits, and no exponent."""
    return f"{float(f'{value:.3g}'):,.10f}".rstrip("0").rstrip(".")


def milliseconds(seconds: float) -> str:
    return f"{rounded(1e3 * seconds)} ms"


def machine() -> str:
    description = Path("/proc/cpuinfo")
    found = re.search(
        r"model name\s*: (.*)", description.read_text() if description.exists() else ""
    )
    processor = found[1] if found else platform.processor() or platform.machine()
    return f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}"
