"""Test a batch of boards, keep a run for each, and write a table and JUnit XML.

The boards are simulated, and the third has a wrong capacitor. On a real bench, open
`bench.connect()` once, outside the loop, and wait for the operator to change boards.
"""

import pandas as pd

import bench

design = bench.load_design("demo")
boards = {"A01": [], "A02": [], "A03": ["C4=x10"]}

runs = {}
for seed, (serial, faults) in enumerate(boards.items()):
    with bench.simulate(design, seed=seed, faults=faults) as station:
        run = bench.measure(design, station, out=f"batch/{serial}", labels={"serial": serial})
    runs[serial] = run
    print(serial, run.verdict.outcome, *(finding.message for finding in run.diagnosis.findings[:1]))

sections = {serial: run.fit.to_frame() for serial, run in runs.items() if run.fit}
pd.concat(sections, names=["serial"]).assign(origin="simulated").to_csv("batch/sections.csv")
bench.write_junit(runs, "batch/junit.xml")
