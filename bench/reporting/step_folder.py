"""The folder that a step response is kept in."""

import os
from datetime import datetime
from pathlib import Path

from bench.reporting.step_plot import step_figure
from bench.reporting.style import save_figure
from bench.stepping.result import Step
from bench.storage.files import json_text, new_folder, safe_name, unwritable, write_whole
from bench.storage.run_folder import DEFAULT_PARENT, SWEEP_FILE, write_sweep
from bench.version import __version__
from designs.errors import InputError

FORMAT_VERSION = 1
TABLE_FILE, RECORD_FILE, PLOT_FILE = "step.csv", "step.json", "step.png"


def refuse_if_taken(folder: Path) -> None:
    for name in (TABLE_FILE, RECORD_FILE, PLOT_FILE, SWEEP_FILE):
        if os.path.lexists(folder / name):
            raise InputError(f"{folder} already holds a {name}. Choose another folder.")


def write_step(step: Step, folder: Path | None) -> Path:
    """In `folder`, or in a new one under runs/. Nothing is ever replaced."""
    now = datetime.now().astimezone()
    name = f"{now:%Y%m%d-%H%M%S}-{safe_name(step.design.name)}-step"
    folder = folder or new_folder(DEFAULT_PARENT / name)
    refuse_if_taken(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # Of two stations that want one folder, only one can make this.
        (folder / TABLE_FILE).touch(exist_ok=False)
    except OSError as error:
        raise unwritable(folder, error) from None
    write_whole(folder / TABLE_FILE, _table(step))
    write_sweep(folder, step.sweep)
    record = {
        "format_version": FORMAT_VERSION,
        "created": now.isoformat(timespec="milliseconds"),
        "product_version": __version__,
        "instruments": dict(step.instruments),
    }
    write_whole(folder / RECORD_FILE, json_text(record | step.to_dict()))
    save_figure(step_figure(step), folder / PLOT_FILE)
    return folder


def _table(step: Step) -> str:
    edge = step.curve.edge
    columns = {
        "time_s": edge.time_s,
        "input_v": edge.input_v.mean(axis=0),
        "output_v": edge.output_v.mean(axis=0),
        "response": step.curve.whole,
        **{f"response_{by}": values for by, values in step.predictions.items()},
    }
    origin = "simulated" if step.simulated else "measured"
    rows = (
        ",".join(f"{value:.7g}" for value in row) + f",{origin}"
        for row in zip(*columns.values(), strict=True)
    )
    return "\n".join([",".join([*columns, "origin"]), *rows]) + "\n"
