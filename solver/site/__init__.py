"""What all kinds of equipment fit into: a site, its buses and its connections."""
