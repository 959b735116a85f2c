"""Training an image model on a labelled set: what the two kinds share. It needs the train extra."""
