"""The links to motors, cameras and headsets."""
