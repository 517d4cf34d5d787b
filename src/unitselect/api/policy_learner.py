"""`target` as a scikit-learn estimator."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from unitselect.api.study_options import design_of
from unitselect.checks import checked
from unitselect.columns.column import Column
from unitselect.columns.keeping import whole_columns
from unitselect.columns.partitions import Partitions
from unitselect.columns.states import trait_codes
from unitselect.design.reading import Reader
from unitselect.errors import DataError
from unitselect.limits import Limits
from unitselect.notices import grouped_by_kind
from unitselect.objective.profit import profit
from unitselect.results.acting.decisions import Decider, with_names
from unitselect.tables import ReadOptions, cells, open_table
from unitselect.tables.extended import Extended
from unitselect.trials.judging.contenders import SavedPolicy
from unitselect.trials.judging.judge import JudgeOptions, judge_study
from unitselect.trials.options import TargetOptions
from unitselect.trials.study import study_policy

_TREATMENT, _OUTCOME, _WEIGHT, _CLUSTER, _PROPENSITY = (
    "the treatment",
    "the outcome",
    "the weight",
    "the cluster",
    "the propensity",
)


class PolicyLearner(BaseEstimator):  # type: ignore[misc]
    """Learns whom to treat from features X, an outcome y and each row's `treatment`, as `target` does.

    Every column of X is taken as baseline: recorded before the treatment.

    The parameters are those of `profit` and `target`, with `random_state` for the seed and `n_jobs` for the threads.
    Once fitted, `policy_` is the Policy with its evidence, and `arms_` has the control and then each arm, as given.
    With metadata routing on, it asks for `treatment` in `fit` and in `score` without being told to.
    """

    __metadata_request__fit: ClassVar[dict[str, bool]] = {"treatment": True}
    __metadata_request__score: ClassVar[dict[str, bool]] = {"treatment": True}

    def __init__(
        self,
        worth: float | str | Mapping[Any, float | str] = 1.0,
        cost: float | str | Mapping[Any, float | str] = 0.0,
        *,
        control: Any = 0,
        depth: int | None = None,
        flexible: bool = False,
        budget: float | None = None,
        spend: float | None = None,
        adjust: str | Sequence[str] | None = None,
        trim: float | None = None,
        confidence: float = 0.95,
        random_state: Any = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.worth, self.cost, self.control = worth, cost, control
        self.depth, self.flexible, self.budget, self.spend = depth, flexible, budget, spend
        self.adjust, self.trim, self.confidence = adjust, trim, confidence
        self.random_state, self.n_jobs = random_state, n_jobs

    def fit(
        self,
        X: Any,
        y: ArrayLike,
        treatment: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        cluster: ArrayLike | None = None,
        propensity: ArrayLike | None = None,
    ) -> Self:
        """`y` is a number, such as 0 or 1. `propensity` is each row's known chance of being treated."""
        seed = self.random_state
        if not isinstance(seed, int | np.integer):
            seed = int(check_random_state(seed).randint(2**30))
        options = _checked_options(self.flexible, self.confidence, seed, self.depth, self.budget, self.spend)
        X = _dense(X)
        self.__dict__.pop("feature_names_in_", None)
        reader, table = self._reader(X, y, treatment, sample_weight, cluster, propensity, seed)
        self.policy_, self._ensemble = study_policy(reader.read(table), options, None, table.limits)
        with open_table(with_names(X), (), ReadOptions()) as features:
            self._header, self.n_features_in_ = features.header, len(features.header)
        if not isinstance(X, np.ndarray) and all(isinstance(x, str) for x in getattr(X, "columns", X)):
            self.feature_names_in_ = np.array(self._header, dtype=object)
        given, finder = np.asarray(treatment).ravel(), cells.LabelFinder(self.policy_.actions)
        firsts = given[np.unique(given.astype(str), return_index=True)[1]]
        # What is none of the actions is a blank, which may be the control.
        places = {finder.named(x): i for i, x in enumerate(firsts.tolist())}
        self.arms_ = firsts[
            [places.get(arm, places.get(None, 0)) for arm in range(len(self.policy_.actions))]
        ]
        return self

    def predict(self, X: Any) -> NDArray[Any]:
        """Each row's arm, or the control."""
        table = self._table(X)
        decider = Decider(self.policy_.rule)
        columns, count = _read(table, decider.wanted)
        with grouped_by_kind():
            arms = decider.decide(columns, count)[0]
            decider.finish("X")
        return np.asarray(self.arms_[arms])

    def effect(self, X: Any) -> NDArray[np.float64]:
        """Each row's uplift, the conditional average treatment effect (CATE) on y. Several arms have a column each."""
        table, ensemble = self._table(X), self._ensemble
        columns, count = _read(table, [trait.name for trait in ensemble.traits])
        codes = list(map(trait_codes, ensemble.traits, columns.values(), ensemble.usual_codes))
        outcomes = ensemble.outcomes(codes, count)
        effects = outcomes[:, 1:] - outcomes[:, :1]
        return effects[:, 0] if len(self.arms_) == 2 else effects

    def score(
        self,
        X: Any,
        y: ArrayLike,
        treatment: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        cluster: ArrayLike | None = None,
        propensity: ArrayLike | None = None,
    ) -> float:
        """The policy's doubly robust gain per head on these rows, against treating nobody."""
        reader, table = self._reader(self._table(X), y, treatment, sample_weight, cluster, propensity, 0)
        rule = SavedPolicy("the policy", self.policy_.rule, None)
        reader = replace(reader, design=replace(reader.design, read=rule.reads, learns=False))
        return judge_study(
            reader.read(table), JudgeOptions([rule], None, None, None, self.confidence, 0), table.limits
        ).gain

    def _table(self, X: Any) -> Any:
        """A matrix has the columns that `fit` was given."""
        check_is_fitted(self)
        if not isinstance(X := _dense(X), np.ndarray):
            return X
        if (X := X.reshape(len(X), -1)).shape[1] != self.n_features_in_:
            raise DataError(
                f"X has {X.shape[1]} features, but PolicyLearner was fitted on {self.n_features_in_}"
            )
        return dict(zip(self._header, X.T, strict=True))

    def _reader(
        self, X: Any, y: Any, treatment: Any, weights: Any, cluster: Any, propensity: Any, seed: int
    ) -> tuple[Reader, Partitions]:
        if treatment is None:
            raise DataError(
                "give each row's arm, as in fit(X, y, treatment=t). In cross-validation, first call "
                "sklearn.set_config(enable_metadata_routing=True)"
            )
        given = {
            _TREATMENT: treatment,
            _OUTCOME: y,
            _WEIGHT: weights,
            _CLUSTER: cluster,
            _PROPENSITY: propensity,
        }
        # scikit-learn matches rows by their position.
        columns = {name: getattr(x, "values", x) for name, x in given.items() if x is not None}
        weights, cluster, propensity = (x if x in columns else None for x in (_WEIGHT, _CLUSTER, _PROPENSITY))
        goal = profit(
            _TREATMENT,
            "" if self.control is None else self.control,
            outcome=_OUTCOME,
            worth=self.worth,
            cost=self.cost,
        )
        with open_table(with_names(X), (), ReadOptions()) as features:
            # A column that is itself called "all" would take that word's place.
            baseline = "*" if features.matching("all") else "all"
        design = design_of(
            baseline=baseline,
            adjust=self.adjust,
            cluster=cluster,
            weights=weights,
            propensity=propensity,
            trim=self.trim,
        )
        limits = Limits.starting_now(None if (self.n_jobs or 0) < 1 else self.n_jobs)
        return Reader(goal, design, ReadOptions(), seed), Partitions.of(
            Extended.of(with_names(X), columns), None, limits
        )


@checked()
def _checked_options(
    flexible: bool,
    confidence: float,
    seed: int,
    depth: int | None = None,
    budget: float | None = None,
    spend: float | None = None,
) -> TargetOptions:
    return TargetOptions(depth, flexible, budget, spend, None, confidence, None, False, seed)


def _read(table: Any, names: Sequence[str]) -> tuple[dict[str, Column], int]:
    """The named columns, and the number of rows."""
    columns = whole_columns(table, names or None, ReadOptions())
    return dict(zip(names, columns, strict=False)), len(columns[0].codes)


def _dense(X: Any) -> Any:
    if hasattr(X, "toarray"):
        return X.toarray()
    return np.asarray(X) if isinstance(X, list | tuple) else X
