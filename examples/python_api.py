"""psurfns from Python: a surface from arrays, a flow stepped by hand, and a run that is loaded again.

Source: our own. On the unit sphere ψ = xy decays at the rate 4/Re, and so its energy at 8/Re.
Cost: twice 20 steps on 2,000 vertices, 2 s of processor time.
Run: python examples/python_api.py [OUTPUT_DIR], with or without mpirun.
"""

import sys
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import ConvexHull

import psurfns

REYNOLDS = 20


def spiral_points(count: int) -> NDArray[np.float64]:
    """Points spread evenly over the unit sphere (count×3)."""
    z = 1 - (2 * np.arange(count) + 1) / count
    angle, radius = np.pi * (3 - np.sqrt(5)) * np.arange(count), np.sqrt(1 - z**2)
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), z])


def say(text: str) -> None:
    """Under mpirun every rank runs this script and gets the same numbers, so one speaks for all."""
    from mpi4py import MPI

    if MPI.COMM_WORLD.rank == 0:
        print(text)


def main(folder: Path) -> None:
    # A case is a mapping with the tables of a case file. psurfns orients the triangles itself.
    points = spiral_points(2000)
    case = {
        "surface": {"points": points, "triangles": ConvexHull(points).simplices},
        "flow": {"reynolds": REYNOLDS, "stream_function": "x*y"},
        "time": {"step": 0.05, "end": 1.0},
        "output": {"directory": folder, "fields_every": 0.25},
    }

    # Step it by hand, and read NumPy arrays.
    simulation = psurfns.Simulation(case)
    first_energy = simulation.energy
    while not simulation.finished:
        simulation.step()
    speed = np.linalg.norm(simulation.fields()["velocity"], axis=1)
    say(f"largest speed: {speed.max():.4f}")
    say(f"energy left: {simulation.energy / first_energy:.4f} (exactly {np.exp(-8 / REYNOLDS):.4f})")

    # Or run it as the command line does, and load what it wrote.
    psurfns.run(case, overwrite=True)
    output = psurfns.load_output(folder)
    say(f"states at: {output.times.tolist()}")
    say(f"largest stream function at t = 0.5: {output.stream_function(time=0.5).max():.4f}")
    say(f"rotational energy: {output.hodge_decomposition().energies['rotational']:.4f}")
    paths = output.trajectories()
    say(f"vortices: {len(np.unique(paths['trajectory']))}")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).resolve().parents[1] / "results" / "python_api")
