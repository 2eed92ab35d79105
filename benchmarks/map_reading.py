"""Time and memory to turn a ROS map into walls, beside SciPy's distance transform of it.

python benchmarks/map_reading.py MAP.yaml [MAP.yaml ...]

Each map is also measured tiled 3 × 3, which shows how the costs grow with the cells.
"""

import argparse
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import yaml
from PIL import Image
from reporting import machine, milliseconds, print_table, rounded
from scipy.ndimage import distance_transform_edt
from track_reading import peak_megabytes, seconds

from safely_gym.model.walls.occupancy import MappedWalls
from safely_gym.model.walls.ros_map import read_keys, read_map

REPEATS = 5
TILES = 3


def read_walls(path: Path) -> MappedWalls:
    return MappedWalls(read_map(path), True, np.empty((0, 4)))


def tiled(path: Path, folder: Path) -> Path:
    """Write the map, repeated on both axes, to `folder`."""
    source = read_map(path).files[1]
    with Image.open(source) as image:
        pixels = np.tile(np.asarray(image.convert("L")), (TILES, TILES))
    Image.fromarray(pixels).save(folder / source.name)
    copy = folder / f"{path.stem}, tiled.yaml"
    copy.write_text(yaml.safe_dump(read_keys(path) | {"image": source.name}))
    return copy


def measure(path: Path) -> list[str]:
    walls = read_walls(path)  # also loads the kernels
    is_open = ~walls.grid.blocked
    ours = min(seconds(partial(read_walls, path)) for _ in range(REPEATS))
    theirs = min(seconds(partial(distance_transform_edt, is_open)) for _ in range(REPEATS))
    peak = peak_megabytes(partial(read_walls, path))
    sizes = [f"{is_open.size:,}", f"{len(walls):,}"]
    return [path.stem, *sizes, milliseconds(ours), f"{rounded(ours / theirs)} ×", rounded(peak)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("maps", type=Path, nargs="+", help="the YAML files of ROS maps")
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for path in parser.parse_args().maps:
            rows += [measure(path), measure(tiled(path, Path(folder)))]
    print_table(["Map", "Cells", "Pieces", "CPU", "Over SciPy", "Peak allocated, MB"], rows)
    print(machine())


if __name__ == "__main__":
    main()
