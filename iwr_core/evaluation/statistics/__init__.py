"""The statistics of trials: scores, intervals, comparisons and smoothness."""
