"""What users and events make happen: record results, review, keep the read model current, back up, notify."""
