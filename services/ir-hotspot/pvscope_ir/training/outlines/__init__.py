"""The recipe of models/outlines.onnx: simulated plants, a few real frames and a small U-Net."""
