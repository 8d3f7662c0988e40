"""What to check before using a run: its few most serious warnings, in plain words.

A warning is shown as it is if an estimates officer can read it. One that names options or
statistics is stood in for by the sentence of its topic. All are given in full further down.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from hivest.notices import Notice, as_notice, capitalised, codes_in
from hivest.report.fit_to_data import fit_verdict
from hivest.results import Run

MOST_SHOWN = 3
_LONGEST = 330  # characters
_FILE_NAME = re.compile(r"\S+\.[A-Za-z]{3,7}\b")
_JARGON = re.compile(
    r"--\w|`|\w_\w| = |\b(Pareto|R-hat|AIC|Laplace|NUTS|Wald|MDRI|FRR|I[12]|spline\d|rw\d|eppasm|"
    r"r-?(hybrid|spline|trend|logistic)|\w+-logistic|deviance|dispersion|variance|likelihood|"
    r"prior|posterior|draws|probit|effective sample|relative standard error|stratum|"
    r"divergen\w+|evaluations)\b"
)


class _Topic(NamedTuple):
    sentence: Notice
    codes: str  # of the warnings that it covers, or of notices within them


_OTHER = _Topic(Notice("check.other", "There is a warning about the inputs or the fit."), "")
# The most serious first. A warning that is in no topic ranks with ``_OTHER``.
_TOPICS = (
    _Topic(
        Notice("check.not_credible", "Some results are not credible, and should not be used."),
        "csavr.instant_diagnosis csavr.at_ceiling transitions.treatment_invalid "
        "transitions.fit_failed transitions.treated_early recency.test_untrusted",
    ),
    _Topic(
        Notice(
            "check.poor_fit",
            "The model misses many of the data. Look for errors in them before you use the "
            "estimates.",
        ),
        "report.poor_fit",
    ),
    _Topic(
        Notice(
            "check.wrong_input",
            "Some figures in the inputs look wrong. Check them against their source.",
        ),
        "district.wrong_counts district.count_jumps district.counts_unlike_spectrum "
        "groups.unusual_sex groups.unusual_size groups.sudden_change groups.long_stay "
        "groups.same_data groups.destination_of_other_sex spectrum.other_total "
        "spectrum.split_number spectrum.other_length cell.taken_as_thousands recency.short_mdri "
        "recency.high_frr recency.short_cutoff recency.column_against_preset "
        "transitions.stray_weights epp.art_without_effect workset.filler_error csavr.count_jumps "
        "csavr.negative_counts csavr.parts_above_total spectrum.respelt_tag "
        "district.regional_spectrum_file pattern.rows_may_be_national pattern.anc_jump "
        "pattern.known_positive_missing csavr.groups_above_total observed.copied_survey "
        "observations.near_survey",
    ),
    _Topic(
        Notice(
            "check.conflict",
            "The sources of data disagree, so the estimates are a compromise between them. Check "
            "how complete each is.",
        ),
        "csavr.series_conflict transitions.sources_conflict groups.leavers_exceed_infections "
        "recency.estimators_disagree csavr.pattern_contradicted csavr.unlike_the_input",
    ),
    _Topic(
        Notice(
            "check.missed",
            "Some observations are far from what the model expects. Check them against their "
            "source.",
        ),
        "district.conflicts district.restrained_counts epp.survey_conflict csavr.stray_cells",
    ),
    _Topic(
        Notice(
            "check.unlike_spectrum",
            "The results differ from Spectrum's for the same input. Find out why before you "
            "publish either.",
        ),
        "agreement.differs district.plhiv_unlike_spectrum groups.projection_apart "
        "projection.not_modelled projection.goals projection.positive_migrants epp.unlike_file",
    ),
    _Topic(
        Notice(
            "check.no_survey",
            "No representative survey fixes the level of prevalence, so that level rests on an "
            "assumption.",
        ),
        "epp.no_survey groups.no_survey",
    ),
    _Topic(
        Notice(
            "check.biased",
            "The method can be biased with these data, and its intervals may miss the truth.",
        ),
        "transitions.bias transitions.no_clock transitions.prompted_testing "
        "transitions.few_diagnoses transitions.concealment transitions.undated_tests "
        "transitions.retests_as_diagnoses survey.no_clusters survey.no_weights "
        "recency.assumed_decline",
    ),
    _Topic(
        Notice(
            "check.diagnosis",
            "The data say little about how soon people are diagnosed, so the proportion diagnosed "
            "is uncertain.",
        ),
        "csavr.diagnosis_not_identified csavr.diagnosis_weakly_identified "
        "csavr.art_above_diagnosed",
    ),
    _Topic(
        Notice(
            "check.art",
            "More people are entered on ART than the model finds eligible. Check the numbers on "
            "ART.",
        ),
        "projection.art_shortfall groups.art_shortfall",
    ),
    _Topic(
        Notice(
            "check.search",
            "The fit may not be the best one, or its intervals may be rough. Ask for a longer run.",
        ),
        "csavr.one_start csavr.search_unsettled csavr.poor_approximation",
    ),
    _Topic(
        Notice(
            "check.population",
            "The model's populations drift from those given, which moves the numbers of people "
            "more than the rates.",
        ),
        "district.population_drift",
    ),
    _OTHER,
    _Topic(
        Notice(
            "check.small_groups",
            "Some groups have too few people or cases for a reliable estimate.",
        ),
        "recency.note transitions.note recency.none_recent recency.below_frr recency.imprecise "
        "recency.vague_mdri",
    ),
    _Topic(
        Notice("check.few_data", "Some estimates rest more on assumptions than on data."),
        "district.no_art_counts district.no_district_counts district.no_data_by_sex "
        "district.paper_prior groups.few_years epp.empty_samples pattern.no_workset "
        "csavr.sexes_not_observed csavr.ages_not_observed csavr.sex_difference_vague",
    ),
    _Topic(
        Notice(
            "check.last_years",
            "The last years are weakly determined, so take care with the recent trend.",
        ),
        "csavr.last_years_weak csavr.curves_disagree csavr.strained_walk",
    ),
    _Topic(
        Notice(
            "check.scatter",
            "The reports vary from year to year by more than chance. Check whether reporting has "
            "changed.",
        ),
        "csavr.overdispersed",
    ),
    _Topic(
        Notice("check.assumed", "Some values were assumed, since the inputs do not give them."),
        "transitions.assumed_decline transitions.times_unchecked district.default_cd4_stages "
        "district.rates_end_early groups.sizes_taken_as_known groups.filler_replaced "
        "epp.art_shared_by_population district.isolation survey.centred_cluster "
        "survey.taken_for_women",
    ),
    _Topic(
        Notice(
            "check.left_out",
            "Some data were left out or filled in. Check that this is as you intend.",
        ),
        "epp.left_out csavr.left_out district.routine_not_used district.routine_sites_left_out "
        "district.survey_not_used district.zero_counts district.empty_observations "
        "transitions.missing_cd4 transitions.missing_art_dates transitions.dates "
        "survey.unjoined_results survey.partly_joined csavr.leftover_zeros csavr.incomplete_years "
        "district.before_start district.blank_counts district.no_children "
        "district.indicators_not_used table.column_not_used pattern.rows_left_out "
        "pattern.anc_incomplete pattern.would_count_twice pattern.tables_replace_spectrum "
        "csavr.groups_missing",
    ),
    _Topic(
        Notice(
            "check.other_choices",
            "Some choices differ from those of Spectrum or EPP, so the results will not match "
            "exactly.",
        ),
        "agreement.old_version agreement.untested workset.no_extra_variance workset.shifted "
        "workset.no_fertility_adjustment workset.conditions workset.calibration "
        "workset.rhybrid_setting official.spline_prior groups.art_allocation "
        "district.rates_from_spectrum",
    ),
    _Topic(
        Notice(
            "check.approximate",
            "The intervals come from a fast approximation. The technical section says how far to "
            "trust them.",
        ),
        "district.laplace_settled",
    ),
)
_RANKS = {code: rank for rank, topic in enumerate(_TOPICS) for code in topic.codes.split()}


class Check(NamedTuple):
    text: str
    warnings: list[int]  # the numbers, from 1, of those that it stands for


def is_plain(text: str) -> bool:
    """Judged on the English, so that every language shows the same."""
    return len(text) <= _LONGEST and not _JARGON.search(_FILE_NAME.sub("", text))


def _as_sentence(text: str) -> str:
    """A name at its start keeps its case."""
    first = getattr(text, "values", {}).values()
    named = any(isinstance(own, str) and own and text.startswith(own) for own in first)
    return text if named else capitalised(text)


def checks(run: Run, doubts: Sequence[Notice]) -> list[Check]:
    """One for each topic that the run touches, the most serious first.

    ``doubts`` are a report's own plain sentences, each with a code that a topic lists.
    """
    other = _TOPICS.index(_OTHER)
    found: dict[tuple[int, str], Check] = {}
    for position, warning in enumerate(run.warnings, start=1):
        rank = min((_RANKS[own] for own in codes_in(warning) if own in _RANKS), default=other)
        text = _as_sentence(warning) if is_plain(warning) else _TOPICS[rank].sentence
        # Warnings in no topic belong together only if they are of one kind, or look the same.
        kind = " ".join(sorted(codes_in(warning)))
        kind = str(text) if kind in ("", "text") or not is_plain(warning) else kind
        key = (rank, kind if rank == other else "")
        found.setdefault(key, Check(text, [])).warnings.append(position)
    found |= {(_RANKS[doubt.code], doubt.code): Check(doubt, []) for doubt in doubts}
    for code in codes_in(fit_verdict(run)) | codes_in(run.diagnostics["verdict"]):
        if code in _RANKS:
            found.setdefault((_RANKS[code], ""), Check(_TOPICS[_RANKS[code]].sentence, []))
    return [found[key] for key in sorted(found, key=lambda key: key[0])]


def alarm(run: Run) -> str:
    """What stands above the answer if the run has failed."""
    if run.converged:
        return ""
    if is_plain(verdict := run.diagnostics["verdict"]):
        return as_notice(verdict)
    return Notice(
        "check.not_converged",
        "Do not use these estimates: the fit has not converged, or its results are not credible. "
        "The technical section says why.",
    )
