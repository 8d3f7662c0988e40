"""Writes the folder `phia`: a synthetic survey, in separate Stata files as PHIA publishes them."""

from pathlib import Path

import pandas as pd

import hivest

folder = Path("phia")
hivest.examples.write("recency", folder)
people = pd.read_csv(folder / "survey.csv").assign(surveystyear=2016)
(folder / "survey.csv").unlink()
pd.read_csv(folder / "truth.csv").assign(year=2016).to_csv(folder / "truth.csv", index=False)

# The people are in order of cluster, so a cluster's neighbours in the table share a household.
cluster = people.groupby(["varstrat", "varunit"])
people["householdid"] = 1000 * cluster.ngroup() + cluster.cumcount() // 3
people["urban"] = 1 + people["varstrat"] % 2

interview = ["gender", "age", "surveystyear"]
tables = {
    "adultbio": people.drop(columns=[*interview, "urban"]),
    "adultind": people[["personid", "householdid", *interview]],
    "hh": people[["householdid", "urban"]].drop_duplicates(),
}
for name, table in tables.items():
    labels = {"urban": {1: "Urban", 2: "Rural"}} if "urban" in table else None
    table.to_stata(folder / f"{name}.dta", write_index=False, value_labels=labels)
