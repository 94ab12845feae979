"""Version 1 of the API: the `.proto` files and the stubs that `make stubs` generates."""
