# The embedding sees only the arm. Like the paper's, it is not given the nut's pose.
extends: square
embedding: {ignored_states: [SquareNut]}
