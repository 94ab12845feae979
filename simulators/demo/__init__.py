"""The built-in community: measured weather, with generated loads and a generated tariff."""
