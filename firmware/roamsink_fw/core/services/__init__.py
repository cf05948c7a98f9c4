"""What the network is for: readings, the energy meter, and sentinels."""
