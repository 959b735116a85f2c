"""A plant's measurements over time.

Between the services they are **rows**: a DataFrame whose index, `timestamp`, is of type datetime64[us], has
no zone, rises and repeats nothing. It is UTC where the source told its zone, and else the logger's own clock.
The columns are float64, NaN where there is no value, and named as in `columns`.
"""
