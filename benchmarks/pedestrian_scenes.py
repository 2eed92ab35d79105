"""The recordings behind the pedestrian figures, under their usual file names."""

from pathlib import Path

from safely_gym.tracks import Recording, read_tracks

FPS = 25
FILES = {
    "zara01": "crowds_zara01.txt",
    "zara02": "crowds_zara02.txt",
    "students003": "students003.txt",
    "hotel": "hotel_obsmat.txt",
}
BUDGETS = {"zara01": 2, "zara02": 2, "students003": 4, "hotel": 2}
CREDIT = (
    "Recordings: UCY (Lerner, Chrysanthou and Lischinski, 2007) and, for hotel, "
    "ETH (Pellegrini, Ess, Schindler and Van Gool, 2009)."
)


def read_scene(folder: Path, scene: str) -> Recording:
    return read_tracks(folder / FILES[scene], FPS)


def print_head(*names: str) -> None:
    print_row(*names)
    print_row(*["---"] * len(names))


def print_row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)
