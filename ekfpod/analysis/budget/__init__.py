"""Error budgets before launch: covariance analysis after Yunck, Wu and Wu."""
