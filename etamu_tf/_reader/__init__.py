"""Trace files, behind `measure.read_trace`. Nothing here loads TensorFlow.

`formats` opens a file as a `Table`. `links` picks the table's rows, `columns` finds its signal and
its time, `levels` turns the signal into amplitudes, and `timing` gives the sampling frequency.
"""
