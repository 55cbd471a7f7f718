"""How an objective is minimised: scaling, starts, the search over them, and the optax loop."""
