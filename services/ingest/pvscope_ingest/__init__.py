"""Takes files in, checks and stores them, and announces each as a capture."""
