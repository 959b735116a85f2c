"""What users send to pvscope: which files count as input, their options, and how they are streamed."""
