"""The three outlier rules of Zhao et al. 2013, as Purits §2.4.2 lists them, for values that are too low."""

import numpy as np

from pvscope_power.performance.power import Floats

MAD_TO_SIGMA = 1.4826


def rules_broken(value: float, others: Floats) -> tuple[str, ...]:
    """The value is kept out of its own sample: among ten or fewer, none can lie 3σ from their mean."""
    lower_quartile, middle, upper_quartile = np.quantile(others, (0.25, 0.5, 0.75))
    limits = {
        "hampel": middle - 3 * MAD_TO_SIGMA * np.median(np.abs(others - middle)),
        "three_sigma": others.mean() - 3 * others.std(ddof=1),
        "boxplot": lower_quartile - 1.5 * (upper_quartile - lower_quartile),
    }
    return tuple(rule for rule, limit in limits.items() if value < limit)
