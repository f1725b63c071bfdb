"""From data to a `Fit`: a family's `Recipe`, the search on a `Model`, its `Peak`, and resamples."""
