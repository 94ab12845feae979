"""Workers on a Ray cluster.

Ray's driver blocks while the cluster is out of reach, and ends its own process when the head is
lost. So the controller never imports Ray: a relay process does, and can be replaced.
"""
