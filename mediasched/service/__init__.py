"""`mediasched serve`: a `Server` over HTTP, with an event log and the seller's page."""
