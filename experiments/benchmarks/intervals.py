"""How often 95% intervals hold the exact value: those of the simulation methods, then those of surrogates."""

import itertools
import warnings

import numpy as np
from common import REGIMES, header, network, row, rows_in

import netrel

RUNS = 4000


def simulations():
    header("network", "regime", "setting", "mcs", "bat-mcs", "cbat-mcs", "rare-event")
    settings = {"100,000 samples": {"samples": 100_000}, "5%, cap 10⁶": {"rel_error": 0.05, "samples": 10**6}}
    for name, regime, setting in itertools.product(("water", "germany50"), REGIMES, settings):
        net = network(name)
        rows = rows_in(regime, net, RUNS)
        exact, cells = netrel.compile_diagram(net).unreliability(rows), []
        for method in ("mcs", "bat-mcs", "cbat-mcs", "rare-event"):
            result = netrel.reliability(net, rows, method, seed=1, **settings[setting])
            low, high = result.unreliability_interval
            covered = ((low <= exact) & (exact <= high))[result.resolved]
            cells.append(f"{covered.mean():.1%} of {len(covered):,}" if len(covered) else "none resolved")
        row(name, regime, setting, *cells)


def surrogates():
    models = ("linear", "polynomial", "lightgbm", "ann", "structured")
    header("regime", *models)
    net = network("germany50")
    for regime in REGIMES:
        fresh = rows_in(regime, net, 5000, seed=99)
        exact, covered = netrel.compile_diagram(net).unreliability(fresh), []
        for seed in range(5):
            data = netrel.generate(net, regime, 2000, seed=seed)
            # At its default width, structured is the exact diagram of this network.
            fits = (netrel.fit(data, m, params={"width": 32} if m == "structured" else None) for m in models)
            intervals = (model.predict_interval(fresh, unreliability=True) for model in fits)
            covered.append([np.mean((low <= exact) & (exact <= high)) for low, high in intervals])
        row(regime, *(f"{share:.1%}" for share in np.mean(covered, axis=0)))


if __name__ == "__main__":
    warnings.simplefilter("ignore", netrel.NetrelWarning)
    simulations()
    surrogates()
