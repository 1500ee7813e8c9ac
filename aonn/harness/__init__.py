"""Runs of the suite, their scores, and the tables, figures and report made from them."""
