"""robomimic's Square task, in robosuite."""
