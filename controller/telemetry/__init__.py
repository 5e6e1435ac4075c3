"""What the station tells the outside world."""
