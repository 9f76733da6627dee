"""The comparison of the self-adaptive BAT-MCS paper: error, spread and time against δ, p and the samples.

As in the paper, the supervector is the first δ arcs, and δ = 0 is plain MCS.
"""

import itertools

import numpy as np
import pandas as pd
from runs import NETWORKS, OUT, box_plots, is_biased, is_less, repeat

import netrel

PROBABILITIES = (0.1, 0.3, 0.5, 0.7, 0.9)
SAMPLES = (2**11, 2**13, 2**15, 2**17, 2**19)
DELTAS = (0, 1, 3, 5, 7, 9, 11, 13, 15)


def main():
    lines, panels, seeds = [], {}, itertools.count()
    for name, p, samples in itertools.product(NETWORKS, PROBABILITIES, SAMPLES):
        network = netrel.load_network(name)
        runs = {
            delta: repeat(network, p, "bat-mcs", samples, next(seeds), supervector=range(delta))
            for delta in DELTAS
            if delta < network.n_arcs
        }
        for delta, (errors, seconds) in runs.items():
            lines.append(
                {
                    "network": name,
                    "p": p,
                    "samples": samples,
                    "delta": delta,
                    "error": abs(errors.mean()),
                    "std": errors.std(ddof=1),
                    "ms": 1e3 * np.median(seconds),
                    "std_ratio": errors.std() / runs[0].errors.std() if runs[0].errors.std() else np.nan,
                    "time_ratio": np.median(seconds) / np.median(runs[0].seconds),
                    "biased": is_biased(errors),
                    "more_accurate": is_less(abs(errors), abs(runs[0].errors)),
                    "faster": is_less(seconds, runs[0].seconds),
                }
            )
        if (p, samples) == (0.7, 2**15):
            panels[f"{name}, p = 0.7, 2^15 samples, by δ"] = {str(d): run.errors for d, run in runs.items()}
    box_plots("self_adaptive", panels, "error of R")
    table = pd.DataFrame(lines)
    table.to_csv(OUT / "self_adaptive.csv", index=False)
    summary = {"error": "mean", "std": "mean", "ms": "mean", "std_ratio": "median", "time_ratio": "median"}
    summary |= dict.fromkeys(("biased", "more_accurate", "faster"), "mean")
    for key in ("delta", "p", "samples"):
        print(table.groupby(key).agg(summary).to_string(float_format="{:.3g}".format), end="\n\n")


if __name__ == "__main__":
    main()
