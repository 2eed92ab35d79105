"""Running episodes and benchmarks.

`runner` runs a benchmark and `results` is what it returns. Below them, each of `running`, `report`,
`statistics` and `storing` imports only those named after it.
"""
