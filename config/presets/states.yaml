# The default for data with no camera. It keeps whole episodes, and so their grasps from every start.
extends: square

retrieval:
  rule: iwr-episodes
