"""Plans for one site: the model, its solution and the replay that checks it."""
