"""Find the drive level at which a board stops being linear.

The board is simulated, on a ±3 V supply. The drive is held flat, since by default filterbench
backs off until the distortion is gone.
"""

import bench

design = bench.load_design("demo")

runs = {}
with bench.simulate(design, faults=["supply=3"]) as station:
    for amplitude_vpp in (1, 3, 8):
        settings = bench.SweepSettings(
            amplitude_vpp=amplitude_vpp, shape_drive=False, start_hz=1e3, stop_hz=15e3, points=10
        )
        run = bench.measure(design, station, settings)
        runs[f"{amplitude_vpp} Vpp"] = run
        distorted = run.response.flagged("distorted").sum()
        print(f"{amplitude_vpp} Vpp: {distorted} of {len(run.response)} points are distorted")

bench.plot_gain(runs).figure.savefig("drive_level.png")
