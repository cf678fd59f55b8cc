"""A run's folder, and the request, preset, demos and prior that it is made from."""
