"""The liability of a pension scheme, from its members and a projection for each sex.

A scheme may have many thousands of members and of scenarios, too many to value each member in each
scenario. So members are valued one by one on the central rates only, and are meanwhile summed into
weights that value the whole scheme in any scenario. `valuing` checks the input and runs the steps:

1. `lives` sorts members and spouses into classes that share a survival curve.
2. `mortality` gives each class its curve, on the scheme's basis.
3. `schedule` lays each pension's payments out by year from the valuation date.
4. `member_values` values each member and sums the weights, whose formula is in `weights`.
5. `pairing` matches the men's scenarios with the women's.
6. `totals` applies the weights to each scenario's curves.
"""
