"""Put filterbench's plots in a figure of your own, beside a curve from scipy."""

import matplotlib.pyplot as plt
from scipy import signal

import bench

design = bench.load_design("demo")
with bench.simulate(design) as station:
    run = bench.measure(design, station, bench.SweepSettings(points=30, stop_hz=30e3))

figure, (gain, step) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
bench.plot_gain(run, gain)
cutoff = run.fit.derived["cutoff_hz"]
gain.axvline(cutoff.value, color="green", linewidth=0.8)
gain.set_title(f"−3 dB at {cutoff.value:.0f} ± {cutoff.std:.0f} Hz (simulated)")

time_s, volts = signal.step(run.fit.to_scipy())
step.plot(1e3 * time_s, volts)
step.set(xlabel="Time (ms)", ylabel="Output (V)", title="Step response of the fit")
figure.savefig("custom_plot.png")
