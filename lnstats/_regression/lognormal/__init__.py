"""The lognormal regression, with analytic derivatives, a threshold, covariates for sigma and random intercepts."""
