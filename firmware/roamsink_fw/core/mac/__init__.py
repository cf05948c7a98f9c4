"""Gets one frame to a neighbour: access to the air, ACKs, sleeping and authentication."""
