"""Rows of a sheet that cannot be right."""

import pandas as pd

# For each kind of fault, which rows have it, and its cure.
Faults = list[tuple[pd.Series, str]]


def twice(rows: pd.DataFrame, *key: str) -> tuple[pd.Series, str]:
    return rows.duplicated(list(key)), f"an earlier row has the same {' and '.join(key)}. Keep one."


def muddled(rows: pd.DataFrame, *key: str) -> Faults:
    """Repeated cells, and names spelled in two ways, which would make two stocks of one."""
    faults = [twice(rows, *key)]
    for name, names in rows[list(key)].select_dtypes("str").items():
        first = names.groupby(names.str.normalize("NFKC").str.casefold().str.rstrip(".")).transform("first")
        faults.append((names != first, f"an earlier row spells this {name} in another way. Spell them alike."))
    return faults
