"""The plant map. However large the plant, a drawing has few shapes, and each part opens as a closer one.

`layouts` picks a layout, `schematic` or `to_scale` places the shapes, and `svg` colours and draws them.
The messages that pass between them are described in plant_map.proto.
"""
