"""What a distribution must supply, and the tables, quantiles and expectations that follow for any."""
