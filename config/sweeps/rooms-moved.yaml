# The policies of `rooms`, with the item moved by 5 cm while the arm reaches for it.
extends: rooms
name: rooms  # It shares that sweep's folder, so no policy is trained twice.
suite: rooms-moved
moved_m: 0.05

methods:
  - {name: default, no_preset: true}
