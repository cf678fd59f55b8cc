"""Rooms: scenes that differ as labs do, each made from its name alone."""
