"""What is concluded from data: fit results, intervals, tests and plots; and the random-effects model."""
