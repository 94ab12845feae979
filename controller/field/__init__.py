"""The plant's side of the wire: endpoints, the gateway to PLCs, and checks of both."""
