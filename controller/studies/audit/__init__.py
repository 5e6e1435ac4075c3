"""What each lever would save on a recorded station, and which of them is worth doing."""
