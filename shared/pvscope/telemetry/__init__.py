"""A plant's measurements over time.

Services pass them around as **rows**: a DataFrame with a strictly increasing, naive datetime64[us] index
named `timestamp`. It is UTC if the source stated a time zone ("zoned"), and otherwise the logger's own clock.
The columns are float64, with NaN for missing values, and are named as in `columns`.
"""
