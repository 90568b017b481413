"""The one estimator of the channels' biases. docs/calibration.md gives its model.

    departures = the platform's bias + the air's anomaly, which all platforms share + each box's own state + noise

A lone pass is an archive with one entry; `threei.calibration` adds what only an archive has: overlaps and time.
"""
