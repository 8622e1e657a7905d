"""Reads ROS bags for the command rise-slam. Nothing here is public."""
