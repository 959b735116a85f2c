"""The recipe of the crop classifier. models/crops.md is its card."""
