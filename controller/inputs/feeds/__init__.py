"""Series that are fetched: prices, weather, and files at a URL.

A `Service` knows one provider's requests and replies. A `Feed` keeps what a service has answered,
and knows when to ask again. A `FedSeries` is one use of a feed, with its own scale or plane.
"""
