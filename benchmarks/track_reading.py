"""Time and memory to read a recording, by format and size, beside pandas' bare parse of it.

python benchmarks/track_reading.py FOLDER [--rows 1000000]

The scene students003 is repeated, with new people and later frames, until it has that many rows.
"""

import argparse
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from pedestrian_scenes import FILES, FPS, print_head, print_row, read_scene

from safely_gym.tracks import Recording, read_tracks

_TRAJNET = '{"track": {"f": %d, "p": %d, "x": %.3f, "y": %.3f}}'
# A row's pattern, the header, and how pandas alone would parse the file.
FORMATS = {
    "UCY text": ("%.1f\t%.1f\t%.10f\t%.10f", "", partial(pd.read_csv, sep="\t", header=None)),
    "CSV, text ids": ("%d,person %d,%.3f,%.3f", "frame,id,x,y", pd.read_csv),
    "TrajNet++": (_TRAJNET, "", partial(pd.read_json, lines=True)),
}


def repeated(recording: Recording, rows: int) -> np.ndarray:
    frames = np.rint(recording.time * FPS)
    once = np.column_stack([frames, recording.person, recording.position])[np.argsort(frames)]
    shift = np.array([frames.max() + 10, len(recording.ids), 0, 0])
    return np.vstack([once + copy * shift for copy in range(rows // len(once) + 1)])[:rows]


def seconds(function: Callable[[], object]) -> float:
    started = time.process_time()
    function()
    return time.process_time() - started


def peak_megabytes(function: Callable[[], object]) -> float:
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help=f"holds {FILES['students003']}")
    parser.add_argument("--rows", type=int, default=1_000_000)
    arguments = parser.parse_args()
    samples = repeated(read_scene(arguments.folder, "students003"), arguments.rows)
    print_head("Format", "Rows", "File, MB", "CPU, s", "Over bare pandas", "Peak allocated, MB")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "tracks.txt")
        for name, (pattern, header, parse) in FORMATS.items():
            for rows in (arguments.rows // 4, arguments.rows):
                np.savetxt(path, samples[:rows], pattern, header=header, comments="")
                read = partial(read_tracks, path, FPS)
                ours, bare = seconds(read), seconds(partial(parse, path))
                figures = f"{ours:.1f}", f"{ours / bare:.1f} ×", f"{peak_megabytes(read):.0f}"
                print_row(name, f"{rows:,}", f"{path.stat().st_size / 1e6:.0f}", *figures)


if __name__ == "__main__":
    main()
