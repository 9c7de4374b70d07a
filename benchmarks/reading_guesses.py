"""How often the reader's guesses are right on simulated tables, headed fully or not at all.

python benchmarks/reading_guesses.py [--filters 500]
"""

import argparse
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
from scipy import signal

from bench.reading.read import read_response
from designs.arrays import Complexes, Floats
from designs.errors import InputError

LAYOUTS = [
    ("f (Hz),Gain (dB),Phase (deg)", "f db deg"),
    ("f (Hz),Gain (V/V),Phase (rad)", "f ratio rad"),
    ("f (Hz),Vin (V),Vout (V),Phase (deg)", "f vin vout deg"),
    ("f,Gain,Phase", "f db deg"),
    ("f,Gain,Phase", "f ratio deg"),
    ("f,Gain,Phase", "f db rad"),
    ("f,Gain,Phase", "f db lag"),
    ("f,Gain", "f db"),
    ("f,Gain", "f ratio"),
    ("", "f db deg"),
    ("", "f ratio deg"),
    ("", "f db rad"),
    ("", "f deg db"),
    ("", "f re im"),
    ("", "f vin vout deg"),
    ("", "f vin vout"),
    ("", "f ratio db"),
    ("", "f db"),
    ("", "f ratio"),
]


def random_filter(rng: np.random.Generator) -> tuple[Floats, Complexes]:
    """Any type and family, with gain or inverting, 12 to 100 points, 1 % noise and a floor."""
    kind = rng.choice(["lowpass", "highpass", "bandpass", "bandstop"])
    family = rng.choice(["butter", "cheby1", "bessel", "ellip"])
    centre, width = 10 ** rng.uniform(2, 5), 10 ** rng.uniform(0.05, 0.4)
    band = kind.startswith("band")
    edges = [centre / width, centre * width] if band else centre
    order = rng.integers(1, 4 if band else 7)
    zpk = signal.iirfilter(order, edges, 1, 40, kind, True, family, "zpk")
    below, above = rng.uniform(0.6, 2, 2)
    frequency_hz = centre * np.logspace(-below, above, rng.choice([12, 25, 100]))
    level = rng.choice([1, 1, -1]) * 10 ** rng.choice([0, rng.uniform(-0.5, 1.3)])
    noise = rng.normal(size=(2, len(frequency_hz), 2)) @ [1, 1j]
    gain = signal.freqs_zpk(*zpk, frequency_hz)[1] * (1 + 0.01 * noise[0]) + 3e-4 * noise[1]
    return frequency_hz, level * gain


def outcome(path: Path, head: str, names: list[str], frequency_hz: Floats, gain: Complexes) -> str:
    db, deg = 20 * np.log10(abs(gain)), np.angle(gain, deg=True)
    vin = np.linspace(2, 1.9, len(gain))
    columns = {
        "f": frequency_hz, "db": db, "ratio": abs(gain), "deg": deg, "lag": -deg, "vin": vin,
        "rad": np.angle(gain), "re": gain.real, "im": gain.imag, "vout": vin * abs(gain),
    }  # fmt: skip
    table = np.transpose([columns[name] for name in names])
    np.savetxt(path, table, "%.6g", ",", header=head, comments="")
    try:
        response = read_response(path)
    except InputError:
        return "refused"
    phase = deg if {"deg", "rad", "lag", "im"} & set(names) else np.nan * deg
    read = response.frequency_hz, response.gain_db, response.phase_deg
    right = len(response) == len(gain) and np.allclose(
        read, (frequency_hz, db, phase), 1e-4, 0.01, True
    )
    remedy = "--phase-sign" if "lag" in names else "--columns"
    stated = any(remedy in note and "frequency_khz" not in note for note in response.notes)
    return "right" if right else "wrong, stated" if stated else "wrong, silent"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--filters", type=int, default=500)
    rng = np.random.default_rng(1)
    filters = [random_filter(rng) for _ in range(parser.parse_args().filters)]
    outcomes = "right", "refused", "wrong, stated", "wrong, silent"
    print(f"Of {len(filters)} filters. Target: none wrong and silent.\n")
    print(f"| Header | Columns | {' | '.join(outcomes)} |\n{'|---' * 6}|")
    with tempfile.TemporaryDirectory() as folder:
        for head, names in LAYOUTS:
            counts = Counter(
                outcome(Path(folder) / "data", head, names.split(), *f) for f in filters
            )
            print(
                f"| {head or 'none'} | {names} | {' | '.join(str(counts[o]) for o in outcomes)} |"
            )


if __name__ == "__main__":
    main()
