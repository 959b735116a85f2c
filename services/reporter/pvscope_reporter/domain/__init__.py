"""The plant, what was seen of it, and the rules that turn that into findings and totals.

There is no SQL, protobuf or I/O here. Read in this order:

- `model`: a Site has Modules and Inspections, and a Sighting is one module in one picture.
- `reviews`: a Review is what a person said, and a Verdict is the outcome of all reviews of one module.
- `losses`: from a module's power to watts, kWh and money.
- `findings`: a Finding is one module in one inspection, with its verdict and its loss.
- `totals`: which findings count, and their sums. Every total in pvscope comes from there.
"""
