"""Mixed-integer programs with one variable or constraint a step, and CBC to solve them."""
