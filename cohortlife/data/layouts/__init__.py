"""Find deaths and exposures in grids of cells, and account for every number in them.

`dataset.read_files` takes these steps, one module to each:

Find the tables of each sheet (`search`)
    `who`         gives the WHO's numbered columns their ages.
    `meanings`    puts the caller's `labels` in place of the file's.
    `blocks`      cuts the grid into titles, headers and bodies.
    `columns`     says which columns hold labels, and which values.
    `stubs`       repeats, on each row, the labels that are written once or as headings.
    `tables`      gives each value its age, year, sex and quantity.
    `dimensions`  finds what else tells values apart, such as a region.

Choose the sheets, the sex and the layout (`choices`)

Read each quantity (`quantities`)
    `selection`   keeps the values that `select` names, and adds them up.
    `entries`     lists the values that are kept, with their labels; `values` makes them numbers.
    `groups`      turns entries into cells that do not overlap.
    `totals`      checks each total against its parts.

Put the two together (`absent_rows`, `populations`, and then `data.assembly`)

Each number ends as used, a total, not selected or left out. A `settings.Log` counts them, and
says why any was left out. `labels` and `vocabulary` read single cells, for every step.
"""
