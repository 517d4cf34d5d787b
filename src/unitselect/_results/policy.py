"""The result of `policy`, `target` and `policy_tree`."""

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from unitselect._results.acting.decision_rule import DecisionRule
from unitselect._results.acting.ensemble import Ensemble
from unitselect._results.estimate import with_interval
from unitselect._results.evidence import Evidence
from unitselect._results.findings import Finding
from unitselect._results.phrases import credible_text, join_states
from unitselect._results.result import Columns, Result, with_unit_columns
from unitselect._results.rule_tree import Rule, Tree, Unrestricted, states_of
from unitselect._tables.columns.traits import Trait
from unitselect._utils.arguments import checked
from unitselect._utils.errors import OptionError
from unitselect._utils.files import PathLike
from unitselect._utils.names import natural_key
from unitselect._utils.trees import leaves, tests_in
from unitselect.model import Model
from unitselect.objective import Benefit, Objective
from unitselect.objective.profit import Profit, arm_names

if TYPE_CHECKING:
    from unitselect._results.display.view import View

Mixes: TypeAlias = list[dict[str, float]] | None
"""For each of some rules, the share of each response type among those who match it, if these are known."""


def is_json(path: PathLike) -> bool:
    """Tell whether a path ends in ``.json``, in any case."""
    return os.fspath(path).lower().endswith(".json")


def _table_suffix(path: PathLike) -> str:
    """Check the suffix of a table's file. PyArrow is imported only once there is such a file."""
    from unitselect._tables.io.writing import table_suffix

    return table_suffix(path)


@dataclass(frozen=True, repr=False)
class Policy(Result):
    """A choice of whom to treat, with its gain, as `target`, `policy` or `policy_tree` finds it.

    A policy has one of three forms. A *short rule* is a decision `tree`, and its `rules` are the leaves that treat. A
    *list* has only `rules`, which are disjoint and together cover the units that are treated. A *flexible policy* is an
    `ensemble` that values each person, and has no rules. Anyone who matches no rule is left alone.

    Gains are per head of the population, against treating nobody. From a model or from given gains, they are exact.
    From a trial, they are estimates, and `evidence` has their confidence intervals. The table of `to_frame` has a row
    for each rule.

    Attributes
    ----------
    rules : tuple of Rule
        The rules that treat, most valuable first. Nobody matches two.
    gain : float
        The policy's gain.
    share : float
        The share of the population that it treats.
    gain_everyone : float
        The gain from giving the best single arm to everyone.
    status : {"optimal", "unproven", "stopped"}
        Whether the search proved the policy the best, ended without that proof, or was stopped by a limit. From a
        trial, this speaks only of the search on the rows that chose the policy, so read `verdict` instead.
    bound : float
        No policy of this `depth` and `budget` gains more than this. It equals `gain` if the status is optimal. From a
        trial, it too speaks only of that search.
    budget : float or None
        The largest share of the population that could be treated.
    curve : tuple of (float, float)
        Points (share, gain) for treating ever more people, the most valuable first.
    model : Model or None
        The model that the policy was found on. It is not saved, so a policy that was loaded has none.
    objective : Objective, Profit or None
        What was counted as a gain. It is None if the gains were given.
    units : tuple of str
        The variables or columns that the policy was allowed to read.
    assumptions : tuple of str
        What the figures rest on.
    coupling : {"monotone", "independent"} or None
        The coupling that was stated.
    tree : Split, Rule or None
        The decision tree of a short rule, whose leaves cover everyone. A tree with no test is a single `Rule`.
    depth : int or None
        The most tests that a path of the tree was allowed.
    unrestricted : Unrestricted or None
        The gain of the best policy of any depth, if it is known.
    actions : tuple of str
        The names of the control and then of each treatment.
    traits : tuple of Trait
        The columns that the rules test, each with its ``name``, its ``states`` and the ``cuts`` of any bins.
    evidence : Evidence or None
        From a trial, the estimates, the comparisons and the diagnostics of the study.
    ensemble : Ensemble or None
        The outcome models of a flexible policy, as plain numbers.
    credible : (float, float) or None
        On a fitted model, the credible interval of the gain, which allows for the policy having been chosen there.
    confidence : float or None
        The level of that interval.
    fitted_people : int or None
        The number of people that the model was fitted to. `judge` takes a model of as many to be of the same people.

    See Also
    --------
    unitselect.target : Learn a policy from a trial.
    unitselect.policy : Find the best policy in a model.
    unitselect.policy_tree : Find the best tree for given gains.
    unitselect.judge : Evaluate a policy on new data.

    Examples
    --------
    >>> import pandas as pd
    >>> import unitselect as us
    >>> goal = us.benefit(("Ad", "yes"), outcome=("Buy", "yes"), payoffs=(45, -15, -10, -60))
    >>> policy = us.policy("examples/advertising.toml", goal, ["History", "Age"])
    >>> round(policy.gain, 2), round(policy.share, 2), policy.status
    (0.31, 0.36, 'optimal')
    >>> policy.save("policy.json")
    >>> people = pd.DataFrame({"History": ["new", "loyal"], "Age": ["young", "young"]})
    >>> us.Policy.load("policy.json").apply(people)["action"].tolist()
    ['yes', 'no']
    """

    rules: tuple[Rule, ...]
    gain: float
    share: float
    gain_everyone: float
    status: Literal["optimal", "unproven", "stopped"]
    bound: float
    budget: float | None
    curve: tuple[tuple[float, float], ...]
    model: Model | None
    objective: Objective | Profit | None
    units: tuple[str, ...]
    assumptions: tuple[str, ...]
    coupling: str | None = None
    tree: Tree | None = None
    depth: int | None = None
    unrestricted: Unrestricted | None = None
    actions: tuple[str, ...] = ()
    traits: tuple[Trait, ...] = ()
    evidence: Evidence | None = None
    ensemble: Ensemble | None = None
    # The solver is above the results, so it hands in the function that a page needs of it.
    _mixes: Callable[["Policy", Sequence[Rule]], Mixes] | None = field(default=None, compare=False)
    credible: tuple[float, float] | None = None
    confidence: float | None = None
    fitted_people: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        # A policy on a model takes from it all that it needs to be applied without it.
        if self.model is not None and not self.actions:
            tested = {name for rule in self.rules for name in rule.when}
            if self.tree is not None:
                tested.update(test.column for test in tests_in(self.tree))
            variables = [self.model[name] for name in self.units if name in tested]
            vars(self)["traits"] = tuple(Trait.of(variable, strict=True) for variable in variables)
            vars(self)["actions"] = action_names(self.objective)

    def __repr__(self) -> str:
        kind = "flexible Policy" if self.ensemble else f"Policy with {len(self.rules)} rules"
        if self.evidence is None:
            interval = f" ({credible_text(self.credible, self.confidence)})" if self.credible else ""
            return f"<{kind}: gain {self.gain:.6g}{interval}, share {self.share:.6g}>"
        gain = with_interval(self.evidence.estimate, self.evidence.confidence)
        return f"<{kind}: gain {gain}, share {self.share:.6g}, {self.verdict}>"

    @property
    def rule(self) -> DecisionRule:
        """The part of the policy that decides each person's action, without its gain or its evidence."""
        return DecisionRule(
            actions=self.actions,
            traits=self.traits,
            rules=self.rules,
            tree=self.tree,
            ensemble=self.ensemble,
            objective=self.objective,
            coupling=self.coupling,
        )

    @property
    def gain_lower(self) -> float | None:
        """The lower end of the gain's confidence interval, or None if the policy did not come from a trial."""
        return self.evidence.estimate.lower if self.evidence else None

    @property
    def gain_upper(self) -> float | None:
        """The upper end of the gain's confidence interval, or None if the policy did not come from a trial."""
        return self.evidence.estimate.upper if self.evidence else None

    @property
    def verdict(self) -> Literal["pays", "unproven", "nobody"] | None:
        """The conclusion of the trial in one word, or None if the policy did not come from a trial.

        It is "pays" if `gain_lower` is above zero, and "nobody" if the policy treats no one. It is "unproven"
        otherwise, and whenever one of the `findings` is decisive.
        """
        return self.evidence.verdict(self.share) if self.evidence else None

    @property
    def findings(self) -> tuple[Finding, ...]:
        """The signs in the data that the study is not as it was stated to be."""
        return self.evidence.findings if self.evidence else ()

    def action_of(self, rule: Rule) -> str:
        """Name the action that a rule gives.

        Parameters
        ----------
        rule : Rule
            One of the policy's rules, or a leaf of its tree.

        Returns
        -------
        str
            One of the policy's `actions`.
        """
        return rule.action_among(self.actions)

    def to_dict(self) -> dict[str, Any]:
        """Convert the policy to what the command prints with ``--json``.

        This is a summary to be read. To write a policy that can be loaded again, use `save`.

        Returns
        -------
        dict
            The ``gain``, the ``share`` and the ``rules``, and all the ``leaves`` of any tree. From a trial it also has
            the ``verdict`` and the evidence, and otherwise the ``bound`` and the ``credible`` interval.
        """
        document: dict[str, Any] = {}
        if self.evidence:
            document["verdict"] = self.verdict
            document |= {"gain": self.gain, "gain_lower": self.gain_lower, "gain_upper": self.gain_upper}
        document |= {
            "gain": self.gain,
            "share": self.share,
            "rules": [self._rule_fields(rule) for rule in self.rules],
            "gain_everyone": self.gain_everyone,
            "gain_nobody": 0.0,
            "status": self.status,
        }
        if self.tree is not None:
            document["depth"] = self.depth
            document["leaves"] = [self._rule_fields(leaf) for leaf in leaves(self.tree)]
        if unrestricted := self.unrestricted:
            document["unrestricted_gain"] = unrestricted.gain
            document["unrestricted_error"] = unrestricted.error
            document["kept"] = self.gain / unrestricted.gain if unrestricted.gain > 0 else None
        if self.evidence:
            document |= self.evidence.to_dict()
            document["reads"] = columns_read(self)
        else:
            document["bound"] = self.bound
            document["credible"] = list(self.credible) if self.credible else None
        document["assumptions"] = list(self.assumptions)
        return document

    @checked(writes={"path": None}, may_replace="self")
    def save(self, path: PathLike) -> None:
        """Write the whole policy, or the table of its rules, to a file.

        Parameters
        ----------
        path : path
            The file to write. With the suffix ``.json``, it holds the whole policy, for `load` and `apply`. With
            ``.csv``, ``.tsv``, ``.parquet`` or ``.xlsx``, it holds the table of `to_frame`.

        Raises
        ------
        OptionError
            If a flexible policy is to be saved as a table.
        UnitSelectError
            If the suffix names a format that is not supported, if the file cannot be written, or if it is the data or
            the model that the policy was found from.
        """
        if is_json(path):
            from unitselect._results.storage.stored_policy import write_policy

            write_policy(self, path)
        elif self.ensemble:
            raise OptionError("a flexible policy has no table of rules: save it as .json")
        else:
            super().save(path)

    @classmethod
    @checked()
    def load(cls, path: PathLike) -> "Policy":
        """Read a policy that was saved as JSON.

        Every field is checked, and nothing in the file is run as code. Files of earlier releases can be read.

        Parameters
        ----------
        path : path
            A file that `save` wrote, or `target` or `policy` with an output that ends in ``.json``.

        Returns
        -------
        Policy
            The policy, without its `model`.

        Raises
        ------
        FormatError
            If the file cannot be read, is no saved policy, is damaged, or is of a later version of the format.
        """
        from unitselect._results.storage.stored_policy import read_policy

        return cls(model=None, **read_policy(path))

    @checked(writes={"output": _table_suffix}, may_replace="rows")
    def apply(
        self,
        rows: Any,
        *,
        output: PathLike | None = None,
        action_column: str | None = None,
        value_column: str | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
        sheet: str | None = None,
        as_text: str | Iterable[str] | None = None,
        date_order: str | None = None,
        latest_year: int | None = None,
    ) -> Any:
        """Add each person's action, and the value of treating them, to a table.

        The action is the name of an arm, or that of the control for those who are left alone. The value is the
        estimated gain from treating the person, and is missing for someone who matches no rule. A warning counts the
        values that the policy has never seen, such as new labels.

        Parameters
        ----------
        rows : path or data frame
            The people, with the columns that the policy reads: a table's file, or a frame of pandas, Polars or Dask.
        output : path, optional
            A ``.csv``, ``.tsv``, ``.parquet`` or ``.xlsx`` file to stream the rows to, in place of returning them.
        action_column : str, optional
            The name of the column of actions. By default it is ``action``, or ``policy_action`` if that is taken.
        value_column : str, optional
            The name of the column of values. By default it is ``value``, or ``policy_value`` if that is taken.
        encoding : str, optional
            The encoding of a text file. By default it is detected.
        decimal : {".", ","}, optional
            The decimal mark of numbers that are written as text. By default it is inferred.
        sheet : str, optional
            The name of the sheet to read from a workbook.
        as_text : str or list of str, optional
            Columns whose cells are labels, even if they look like numbers or dates.
        date_order : {"day-first", "month-first", "year-first"}, optional
            How to read a date such as 01/02/03. By default it is read as in the data that the policy came from.
        latest_year : int, optional
            The latest year that a two-digit year can mean.

        Returns
        -------
        data frame or summary
            The rows with the two new columns: a frame of the same library, which for Dask is lazy, or a pandas frame
            for a file. With `output`, it is a summary instead, whose ``rows`` is the number of rows written and whose
            ``actions`` maps each action to its count.

        Raises
        ------
        DataError
            If the table cannot be read, lacks a column that the policy reads, or has the wrong kind of value in one.
        OptionError
            If an option is invalid.

        See Also
        --------
        to_sql : Write the rule as SQL, to apply it in a database.
        """
        from unitselect._results.acting.decisions import apply_rule
        from unitselect._tables.io import ReadOptions

        options = ReadOptions(encoding, decimal, sheet, as_text, date_order, latest_year)
        return apply_rule(self.rule, rows, (action_column, value_column), options, output)

    @checked()
    def to_sql(self, *, typed: bool = False, dialect: str | None = None) -> str:
        """Write the policy as one ``CASE`` expression of SQL, which gives each row its action.

        By default the SQL is for SQLite or DuckDB. It takes columns of any type, as a CSV file is loaded, and cleans
        their text much as `apply` does. The *typed* form is shorter, and expects columns of the right types whose
        labels are spelled as the policy has them.

        Parameters
        ----------
        typed : bool, default False
            Whether to write the typed form in standard SQL. Spark, BigQuery and MySQL do not read its quoted names
            rightly, so give them a `dialect`.
        dialect : {"sqlite", "duckdb", "postgres", "mysql", "spark", "bigquery", "snowflake", "tsql"}, optional
            The engine to write the typed form for.

        Returns
        -------
        str
            The expression, with every name and label quoted.

        Raises
        ------
        OptionError
            If the policy is flexible or treats a random part of a segment, if the dialect is unknown, or if that
            form of SQL cannot read one of the columns.

        Examples
        --------
        >>> import unitselect as us
        >>> goal = us.benefit(("Ad", "yes"), outcome=("Buy", "yes"), payoffs=(45, -15, -10, -60))
        >>> policy = us.policy("examples/advertising.toml", goal, ["History", "Age"])
        >>> print(policy.to_sql(dialect="postgres"))
        CASE
          WHEN "History" IN ('new') AND "Age" IN ('young') THEN 'yes'
          WHEN "History" IN ('lapsed') AND "Age" IN ('young') THEN 'yes'
          ELSE 'no'
        END
        """
        from unitselect._results.acting.sql import case_expression
        from unitselect._results.acting.sql_dialects import STANDARD, find_dialect

        if dialect is not None:
            return case_expression(self.rule, find_dialect(dialect))
        return case_expression(self.rule, STANDARD if typed else None)

    def _rule_fields(self, rule: Rule) -> dict[str, Any]:
        when = {
            name: states if isinstance(states, str) else list(states) for name, states in rule.when.items()
        }
        document: dict[str, Any] = {
            "when": when,
            "action": self.action_of(rule),
            "value": rule.value,
            "share": rule.share,
            "fraction": rule.fraction,
        }
        if rule.counts:
            document["value_lower"] = rule.lower
            document["value_upper"] = rule.upper
            document["held_out"] = dict(zip(self.actions, rule.counts, strict=True))
        return document

    def _columns(self) -> Columns:
        figures: Columns = {}
        if self.evidence or len(self.actions) > 2:
            figures["action"] = [self.action_of(rule) for rule in self.rules]
        attributes = ["value", "share", "gain", "fraction"]
        if self.evidence:
            attributes += ["lower", "upper"]
        for attribute in attributes:
            figures[attribute] = [getattr(rule, attribute) for rule in self.rules]

        if self.tree is None:
            units = [{name: str(state) for name, state in rule.when.items()} for rule in self.rules]
            return with_unit_columns(self.units, units, figures)
        conditions = [
            {name: join_states(states_of(states)) for name, states in rule.when.items()}
            for rule in self.rules
        ]
        return with_unit_columns([trait.name for trait in self.traits], conditions, figures)

    def _view(self) -> "View":
        from unitselect._results.views.policy import policy_view

        return policy_view(self)


def action_names(objective: Objective | Profit | None) -> tuple[str, ...]:
    """Name the control and then each treatment, for an objective whose arms have been resolved."""
    if isinstance(objective, Profit):
        return str(objective.control), *objective.arms
    if isinstance(objective, Benefit):
        return str(objective.control), *arm_names(objective.treatment[1])
    return "skip", "treat"


def columns_read(policy: Policy) -> list[str]:
    """List the columns that decide a person's action."""
    ensemble = policy.ensemble
    if ensemble is None:
        names = {trait.name for trait in policy.traits}
    elif ensemble.only_arm or not policy.share:
        names = set()
    else:
        names = {trait.name for trait in ensemble.traits} | set(ensemble.usual_amounts)
    return sorted(names, key=natural_key)
