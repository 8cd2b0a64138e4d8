"""Ways to fit the model: hard EM, MAP, NUTS and SVI."""
