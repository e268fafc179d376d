"""The fits in `modes` against SciPy's, on the same samples."""

import shutil

import numpy as np
import pytest
from lab import dnsvane, select
from scipy import stats

FAMILIES = {"normal": stats.norm, "gamma": stats.gamma, "weibull": stats.weibull_min, "lognormal": stats.lognorm}


@pytest.mark.parametrize("name", FAMILIES)
def test_each_fit_is_as_likely_as_scipys_and_its_figures_agree(demo, tmp_path, name):
    out, family = shutil.copytree(demo, tmp_path / "out"), FAMILIES[name]
    modes = [mode for mode in dnsvane("latency", out)["modes"] if mode["role"] != "cache_misses"]
    assert len(modes) >= 8
    for mode in modes:
        window = f"server = '{mode['server']}' and time between '{mode['window_start']}' and '{mode['window_end']}'"
        values = np.array(select(out, "transactions", "rtt_ns / 1e6", f"where {window} and rtt_ns = rtt_last_ns"))[:, 0]
        values = values[(values >= mode["min_ms"]) & (values <= mode["max_ms"])]
        assert len(values) == mode["samples"]

        ours = [mode[key] for part in ("shape", "location", "scale") if (key := f"{name}_{part}") in mode]
        likelihood, theirs = family.logpdf(values, *ours).sum(), family.fit(values)
        assert likelihood >= family.logpdf(values, *theirs).sum() - 0.05
        assert mode[f"{name}_aic"] == pytest.approx(2 * len(ours) - 2 * likelihood, abs=0.1)
        assert mode[f"{name}_ks"] == pytest.approx(stats.kstest(values, family(*ours).cdf).statistic, abs=1e-3)
        if likelihood < family.logpdf(values, *theirs).sum() + 0.05:
            assert family.ppf([0.05, 0.5, 0.95], *ours) == pytest.approx(
                family.ppf([0.05, 0.5, 0.95], *theirs), rel=0.01
            )
