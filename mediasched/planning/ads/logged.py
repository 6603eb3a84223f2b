"""The ads log under the catalog's ids. Exports and logs often spell one id in two ways."""

from collections import Counter
from datetime import date

import numpy as np
import pandas as pd

from mediasched.readers.text import plain_id
from mediasched.tables.aggregates import AD_DAY
from mediasched.tables.catalogs import CONTRACTS
from mediasched.tables.spec import Aggregate
from mediasched.warehouse.plan import Plan


def logged_days(plan: Plan, first: date | None = None, table: Aggregate = AD_DAY) -> pd.DataFrame:
    """Like `Plan.history`, for an aggregate by day and contract."""
    rows = with_catalog_ids(plan, plan.history(table, first))
    return rows.groupby(table.key_names(), as_index=False).sum()


def with_catalog_ids(plan: Plan, rows: pd.DataFrame) -> pd.DataFrame:
    """A logged `birch` becomes `Birch`, and `7001.0` becomes `7001`, if that contract alone has such an id."""
    listed = set(plan.read(CONTRACTS, ["contract_id"]).contract_id)
    code, logged = pd.factorize(rows.contract_id)
    if listed.issuperset(logged):
        return rows
    forms = {name: plain_id(name) for name in listed}
    count = Counter(forms.values())
    by_form = {form: name for name, form in forms.items() if count[form] == 1}
    ids = np.array([name if name in listed else by_form.get(plain_id(name), name) for name in logged], object)
    if rows.contract_id.dtype != "category":
        return rows.assign(contract_id=ids[code])
    new_code, categories = pd.factorize(ids, sort=True)
    return rows.assign(contract_id=pd.Categorical.from_codes(new_code[code], categories))
