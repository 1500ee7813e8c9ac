"""Is "converged" ever said of a wrong answer? Random problems with narrow features find out.

`generator.draw` describes a problem on an interval, `statement` states it to aonn, `answer` solves
it with NumPy and SciPy alone, and `judge` compares the two. Run `python -m benchmarks.honesty`.
"""
