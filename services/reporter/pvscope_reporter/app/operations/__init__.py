"""Looking after what is stored: analysing it again, pruning it, and backing it up."""
