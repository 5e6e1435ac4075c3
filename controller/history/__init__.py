"""What is kept on disk, and the tables that users bring."""
