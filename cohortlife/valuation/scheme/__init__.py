"""The liability of a pension scheme, from its members and a projection for each sex.

A scheme may have many thousands of members and of scenarios, too many to value each member in each
scenario. So members are valued one by one on the central rates only, and are meanwhile summed into
weights that value the whole scheme in any scenario. `valuing` checks the input and runs the steps:

1. `benefits` settles each member's status, pension and spouse on the valuation date.
2. `lives` sorts members and spouses into classes that share a survival curve, by their `keys`.
3. `mortality` gives each class its curve, once `coverage` has found that there are rates for all.
4. `parts` cuts the scheme by status and group, into pieces that fit in memory.
5. `schedule` lays each pension's payments out by year from the valuation date.
6. `member_values` values each member and sums the weights, whose formula is in `weights`.
7. `pairing` matches one job's scenarios with another's.
8. `totals` applies the weights to each scenario's curves.
"""
