"""From raw readings to a picture of a site that a plan can trust."""
