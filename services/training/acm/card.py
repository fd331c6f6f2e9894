"""The ACM model card, written from an evaluation."""

import re

import numpy as np

from services.features.acm import FEATURES
from services.inference.acm.model import CAVEAT, CHANCE_G, TITLES
from services.inference.cards import Card, Cell, DataCredit, Headline, Table
from services.training.acm.logistic import MAX_EXHAUSTIVE, OUTER_FOLDS
from services.training.acm.study import (
    GAUSSIANS,
    MARKOV_FOLDS,
    PUBLISHED,
    SEARCHES,
    STATES,
    AcmEvaluation,
    AcmStudy,
    Trial,
)
from services.training.scores import Outputs, trace_curves

SOURCE = DataCredit(
    "ACM family study",
    "Jiménez-Serrano et al., Biomedical Signal Processing and Control 101, 107224 (doi:10.1016/j.bspc.2024.107224)",
    "published with the study under GPL-3.0; only fitted parameters and percentiles are shipped",
)
PUBLISHED_MARKOV_G = 0.83
AGE_SPLIT_YEARS = 40
_STUDY_NAME = re.compile(r"C0\d\d")
_COHORTS = {None: "everyone", "female": "women", "male": "men"}
_TRIAL_COLUMNS = ("Leave-one-out G", "Leave-one-out AUROC", "Nested G", "Nested AUROC")


def build_card(study: AcmStudy, evaluation: AcmEvaluation) -> Card:
    cases, controls = int(study.is_case.sum()), int((~study.is_case).sum())
    left_out, nested = _combine_as_shipped(study, evaluation.published)
    optimistic, honest = study.score(left_out), study.score(nested)
    own_data = DataCredit(
        "Local recordings", "Given to the training command; the method is that of " + SOURCE.credit, ""
    )
    return Card(
        key="acm",
        title="Family screening for arrhythmogenic cardiomyopathy",
        summary=(
            "Logistic models on a few of 87 features of a 12-lead ECG score how much it resembles those of affected "
            "relatives. The model for the person's sex runs where that is known. A pair of hidden Markov models gives "
            "a second opinion."
        ),
        sources=(SOURCE if all(_STUDY_NAME.fullmatch(x.name) for x in study.people) else own_data,),
        split=(
            f"{cases} cases and {controls} controls, one ECG each. Leave-one-out figures use features and a threshold "
            f"chosen on everyone, as published, and are optimistic. Nested figures repeat the whole choice inside each "
            f"of up to {OUTER_FOLDS} folds, and are the ones to expect. G is √(sensitivity × specificity)."
        ),
        shipped_fit="The shipped models were then fitted on everyone, the held-out people included.",
        headlines=(
            Headline("Nested G", honest.g),
            Headline("Nested AUROC", honest.auroc),
            Headline("Leave-one-out G (optimistic)", optimistic.g),
            Headline("Leave-one-out AUROC (optimistic)", optimistic.auroc),
        ),
        tables=(
            _tabulate_published(evaluation),
            _tabulate_searches(evaluation),
            _tabulate_markov(evaluation),
            _tabulate_groups(study, nested),
            _tabulate_features(evaluation),
        ),
        curves=(
            trace_curves("Nested", study.is_case, nested.probability),
            trace_curves("Leave-one-out (optimistic)", study.is_case, left_out.probability),
        ),
        limits=(
            CAVEAT,
            "A low score does not clear a relative. Diagnosis takes imaging, rhythm monitoring and genetic testing.",
            f"With {cases + controls} people the intervals are wide, and other folds give other nested figures.",
            *_name_weak_models(evaluation),
            "Families are not identified in the data, so relatives of one another can fall on both sides of a split.",
            "It needs 12 calibrated leads of good quality. There are no results for smaller lead sets.",
            *(
                f"The {name} ranged from {low:.0f} to {high:.0f} in training."
                for name, (low, high) in study.ranges.items()
            ),
        ),
        decimals=2,
    )


def _name_weak_models(evaluation: AcmEvaluation) -> list[str]:
    return [
        f"The model “{TITLES[key]}” is not shown to do better than guessing: its nested interval includes {CHANCE_G}."
        for key, trial in evaluation.published.items()
        if (trial.nested_g.low or 0) <= CHANCE_G
    ]


def _combine_as_shipped(study: AcmStudy, published: dict[str, Trial]) -> list[Outputs]:
    """Leave-one-out and nested outputs, each person's from the model that the product would run for them."""
    combined = [Outputs(np.zeros(len(study.people)), np.zeros(len(study.people), bool)) for _ in range(2)]
    for key in sorted(published, key=lambda key: (PUBLISHED[key].sex is not None, published[key].nested_g.value)):
        members = [person in published[key].cohort.people for person in study.people]
        for whole, part in zip(combined, (published[key].left_out, published[key].nested), strict=True):
            whole.probability[members], whole.called[members] = part.probability, part.called
    return combined


def _list_figures(trial: Trial) -> tuple[Cell, ...]:
    left_out, nested = trial.cohort.score(trial.left_out), trial.cohort.score(trial.nested)
    return left_out.g, left_out.auroc, nested.g, nested.auroc


def _tabulate_published(evaluation: AcmEvaluation) -> Table:
    trials = evaluation.published.items()
    return Table(
        "The four shipped models",
        ("Model", "People", "Published G", *_TRIAL_COLUMNS),
        tuple((TITLES[key], len(x.cohort.people), PUBLISHED[key].g, *_list_figures(x)) for key, x in trials),
        "Each has the published features, refitted with a ridge penalty. A fixed list cannot be nested, so its nested "
        "figure is that of a search: forward for eight features, backward for five, exhaustive within each sex. "
        "Only “Published G” is the authors' figure: the features and the models are our own reimplementation.",
    )


def _tabulate_searches(evaluation: AcmEvaluation) -> Table:
    return Table(
        "The feature searches, run afresh",
        ("Search", "Features", *_TRIAL_COLUMNS),
        tuple(
            (f"{SEARCHES[kind]}, {_COHORTS[sex]}", len(trial.columns), *_list_figures(trial))
            for (sex, kind), trial in evaluation.searched.items()
        ),
        f"Candidates differ between the groups at p < 0.01; the exhaustive search takes the {MAX_EXHAUSTIVE} most "
        "significant. Inside a search, leave-one-out is approximated by one Newton step. "
        "The figures here come from real refits.",
    )


def _tabulate_markov(evaluation: AcmEvaluation) -> Table:
    trials = (
        (f"{MARKOV_FOLDS}-fold cross-validation", None, evaluation.markov_folds),
        ("One 70/30 split, as published", PUBLISHED_MARKOV_G, evaluation.markov_split),
    )
    return Table(
        "The hidden Markov second opinion",
        ("Held out by", "Published G", "G", "AUROC", "Sensitivity", "Specificity"),
        tuple((name, published, x.g, x.auroc, x.sensitivity, x.specificity) for name, published, x in trials),
        f"{STATES} states of {GAUSSIANS} Gaussians over 42 series of the mean beat. The scaling of the series and the "
        "variance prior were chosen among three variants on the study's own people, so these lean optimistic. "
        "Only “Published G” is the authors' figure: the models are our own reimplementation.",
    )


def _tabulate_groups(study: AcmStudy, nested: Outputs) -> Table:
    sexes, ages = np.array([x.sex for x in study.people]), np.array([x.age_years for x in study.people], float)
    groups = {
        "Everyone": np.ones(len(ages), bool),
        "Women": sexes == "female",
        "Men": sexes == "male",
        f"Under {AGE_SPLIT_YEARS}": ages < AGE_SPLIT_YEARS,
        f"{AGE_SPLIT_YEARS} and over": ages >= AGE_SPLIT_YEARS,
    }
    rows = []
    for name, members in groups.items():
        if members.any():
            x = study.score(nested, among=members)
            rows.append((name, int(members.sum()), x.positives, x.g, x.auroc, x.sensitivity, x.specificity))
    columns = ("Group", "People", "Cases", "G", "AUROC", "Sensitivity", "Specificity")
    return Table("By sex and age", columns, tuple(rows), "Nested figures of the model that runs for each person.")


def _tabulate_features(evaluation: AcmEvaluation) -> Table:
    trials: dict[str, Trial] = {TITLES[key]: trial for key, trial in evaluation.published.items()}
    trials |= {
        f"{SEARCHES[kind]}, {_COHORTS[sex]}": x for (sex, kind), x in evaluation.searched.items() if kind != "all"
    }
    rows = tuple((name, "; ".join(FEATURES[x].label for x in trial.columns)) for name, trial in trials.items())
    return Table("The features of each model", ("Model", "Features"), rows, folded=True)
