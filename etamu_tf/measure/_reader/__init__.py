"""The trace reader. Each file format is one module that gives a `Table`."""
