"""Statistics measured from samples: crossing counters, the trace reader and fitting."""
