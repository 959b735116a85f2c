"""What one service leaves in the object store for another."""
