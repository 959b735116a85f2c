"""Training on a user's labelled set: what the EL and thermal models share. It needs the train extra."""
