"""Speed and scale, measured side by side. Run `python -m benchmarks.speed --help` in a checkout."""
