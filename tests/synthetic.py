"""Synthetic inputs in Spectrum's own formats, so that the readers are tested without real files."""

import zipfile
from dataclasses import replace
from xml.sax.saxutils import escape

import numpy as np

from hivest.io.spectrum.tags import LAYOUTS

QUICK = {"draws": 400, "sampling": {"min_ess": 200}}
# For tests of the machinery around a fit, where convergence is beside the point.
HASTY = {
    "model": "rlogistic",
    "sampler": "imis",
    "draws": 100,
    "imis": {"initial_draws": 600, "draws_per_iteration": 200, "max_iterations": 2},
}
HASTY_TOML = (
    'model = "rlogistic"\nsampler = "imis"\ndraws = 100\n'
    "[imis]\ninitial_draws = 600\ndraws_per_iteration = 200\nmax_iterations = 2\n"
)


def edited(source, **values):
    """A copy of the input with some quantities replaced."""
    from hivest.io.spectrum.quantities import GROUPS

    for group in GROUPS:
        part = getattr(source, group)
        own = {name: values.pop(name) for name in list(values) if hasattr(part, name)}
        source = replace(source, **{group: replace(part, **own)})
    assert not values
    return source


def with_workset(source, **changes):
    return replace(source, workset=replace(source.workset, **changes))


def block(tag, rows, column=3):
    """``rows`` maps the distance below the tag to that row's cells."""
    lines = [
        "," * column + ",".join(map(str, rows[row])) if row in rows else ",,,,"
        for row in range(1, max(rows) + 1)
    ]
    return "\r\n".join([f"<{tag}>,,,", *lines, "<End>,,,", ""])


def dp_blocks(source):
    """Blocks by tag, each quantity in its newest layout."""
    blocks = {
        "FirstYear MV2": block("FirstYear MV2", {2: [source.years[0]]}),
        "FinalYear MV2": block("FinalYear MV2", {2: [source.years[-1]]}),
        "ValidVers MV": block("ValidVers MV", {2: [source.version]}),
    }
    filled = {}  # several quantities may share a block
    for name, value in source.quantities().items():
        if value is not None:
            layout = LAYOUTS[name][0]
            if layout.missing == "code":
                value = np.nan_to_num(value, nan=-9999)
            if name == "cd4_progression":
                value = np.pad(value, ((0, 0), (0, 0), (0, 1)), constant_values=9)
            tags = (layout.tag, *layout.continued_in)
            shift = source.incidence.incidence_source if layout.shift_by else 0
            tables = np.reshape(value, (len(tags), len(layout.rows), -1)).tolist()
            for tag, table in zip(tags, tables, strict=True):
                rows = filled.setdefault(tag, {})
                rows |= {row + shift: cells for row, cells in zip(layout.rows, table, strict=True)}
                blocks[tag] = block(tag, rows, layout.column)
    return blocks


def java(value):
    """A value as Java's XMLEncoder writes it. Dictionaries are objects; bytes are raw XML."""
    if isinstance(value, bytes):
        return value.decode()
    if isinstance(value, dict):
        fields = "".join(
            f'<void property="{name}">{java(item)}</void>'
            for name, item in value.items()
            if name != "class"
        )
        return f'<object class="epp2011.core.sets.{value.get("class", "Part")}">{fields}</object>'
    if isinstance(value, tuple):
        items = "".join(f'<void method="add">{java(item)}</void>' for item in value)
        return f'<object class="java.util.ArrayList">{items}</object>'
    if isinstance(value, list):
        kinds = {float: "double", int: "int", bool: "boolean", list: "[D", str: "java.lang.String"}
        cells = "".join(
            f'<void index="{index}">{java(item)}</void>' for index, item in enumerate(value) if item
        )
        return f'<array class="{kinds[type(value[0])]}" length="{len(value)}">{cells}</array>'
    tag = {float: "double", int: "int", bool: "boolean", str: "string"}[type(value)]
    return f"<{tag}>{escape(str(value).lower() if tag == 'boolean' else str(value))}</{tag}>"


def enumeration(name):
    arguments = f"<class>Enumeration</class><string>{name}</string>"
    return f'<object class="java.lang.Enum" method="valueOf">{arguments}</object>'.encode()


def region_object(workset, region):
    rows = [row for row in workset.anc if row.area == region.name]
    sites = list(dict.fromkeys(row.site for row in rows if row.site))

    def series(kind, site, read, missing):
        found = {row.year: read(row) for row in rows if (row.kind, row.site) == (kind, site)}
        return [found.get(year, missing) for year in range(1985, 2026)]

    def percents(kind, site):
        return series(kind, site, lambda row: 100 * row.prevalence, -1.0)

    def sizes(kind, site):
        return series(kind, site, lambda row: int(row.n), -1)

    surveys = tuple(
        {
            "name": row.name,
            "year": row.year,
            "aggregateData": {
                "surveyHIV": 100 * row.prevalence,
                "surveyStandardError": 100 * row.prevalence_se,
            },
        }
        for row in workset.surveys
        if row.area == region.name
    )
    return {
        "class": "ProjectionSet",
        "name": region.name,
        "priorT0vr": region.start_year,
        "pop15to49": region.population.tolist(),
        "dataInputMode": enumeration("ANC"),
        "siteNames": sites,
        "siteSelected": [True] * len(sites),
        "survData": [percents("sentinel", site) for site in sites],
        "survSampleSizes": [sizes("sentinel", site) for site in sites],
        "PMTCTData": [percents("routine", site) for site in sites],
        "PMTCTSiteSampleSizes": [sizes("routine", site) for site in sites],
        "censusPMTCTSurvData": percents("census", ""),
        "censusPMTCTSampleSizes": sizes("census", ""),
        "surveyData": surveys,
    }


def workset_object(source):
    return {
        "class": "Workset",
        "worksetCountry": "Synthetia",
        "worksetStartYear": int(source.years[0]),
        "epidemicType": enumeration("GENERALIZED"),
        "eppSetChildren": tuple(region_object(source.workset, r) for r in source.workset.regions),
    }


def members(source, blocks=None, workset=None):
    """The text of a PJNZ's members, by name."""
    header = "\ufeffTag,Description,Notes,Data\r\n"
    identity = block("Projection Name", {2: [source.name]}) + block(
        "Projection Parameters", {2: [999]}
    )
    return {
        "country v1.2.DP": header + "".join((blocks or dp_blocks(source)).values()),
        "country v1.2.PJN": header + identity.replace("<End>", ""),
        "country v1.2.xml": '<?xml version="1.0" encoding="UTF-8"?>\n'
        f"<java>{java(workset or workset_object(source))}</java>",
    }


def write_zip(path, contents):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in contents.items():
            archive.writestr(name, content)
    return path
