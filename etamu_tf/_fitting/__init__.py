"""The fit of a family, the Doppler shift and shadowing to an envelope, behind `measure.fit`.

`shadowing` is removed first, and the rest is binned as a `sample`. `models` lists the models, fits
each by its `likelihood` and compares them. `doppler_shift` comes from the level crossings, and
`diagnosis` says how far to trust it all. Importing `models` or `stored` loads neither TensorFlow
nor `scipy.stats` nor `scipy.optimize`, so the commands start quickly.
"""
