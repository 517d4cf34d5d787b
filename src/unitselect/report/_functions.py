"""The public functions of `unitselect.report`. Each hands a result's view, or a chart of it, to a renderer."""

from dataclasses import dataclass
from typing import TypeAlias

from unitselect._results.bounds import Bounds
from unitselect._results.display.html import bar_chart_svg, gain_chart_svg, page_html
from unitselect._results.display.page import Page
from unitselect._results.drawing.graph_svg import check_svg_suffix
from unitselect._results.judgement import Judgement
from unitselect._results.policy import Policy
from unitselect._results.recommendation import Recommendation
from unitselect._results.result import Result, view_of
from unitselect._results.selection import Selection
from unitselect._results.solution import Solution
from unitselect._utils.arguments import checked
from unitselect._utils.errors import OptionError
from unitselect._utils.files import PathLike, write_text
from unitselect._utils.notices import warn

ChartedResult: TypeAlias = Selection | Policy | Bounds | Judgement | Solution | Recommendation


@dataclass(frozen=True, repr=False)
class Plot:
    """A picture in SVG, which a notebook shows.

    Attributes
    ----------
    svg : str
        The text of the SVG document.
    """

    svg: str

    def _repr_svg_(self) -> str:
        return self.svg

    @checked(writes={"path": check_svg_suffix})
    def save(self, path: PathLike) -> None:
        """Write the picture to a file.

        Parameters
        ----------
        path : path
            The file to write, which must end in ``.svg``.

        Raises
        ------
        OptionError
            If the path has another suffix.
        """
        write_text(path, self.svg)


@checked(writes={"path": None})
def write_report(result: ChartedResult, path: PathLike) -> None:
    """Write one self-contained HTML page that explains a result.

    The page has the recommendation, any cautions, the charts and the assumptions. It has no scripts and loads nothing,
    so it can be mailed. This is what a result's own ``report`` method does, but for one case: if a search was stopped
    before it found any unit, this function warns and writes nothing.

    Parameters
    ----------
    result : Selection, Policy, Bounds, Judgement, Solution or Recommendation
        The result to explain. Any other result gets a page with no charts.
    path : path
        Where to write the page.

    Raises
    ------
    OptionError
        If `result` is not a result.

    See Also
    --------
    plot_segments, plot_gain, plot_graph : The charts of the page, one at a time.

    Examples
    --------
    >>> import unitselect as us
    >>> from unitselect.report import write_report
    >>> goal = us.benefit(("Ad", "yes"), outcome=("Buy", "yes"), payoffs=(45, -15, -10, -60))
    >>> write_report(us.policy("examples/advertising.toml", goal, ["History", "Age"]), "policy.html")
    """
    has_answer = any(getattr(result, name, None) for name in ("units", "estimated", "strategy", "choices"))
    if getattr(result, "status", None) == "stopped" and not has_answer:
        warn("no report was written, since no unit was found")
        return
    if not isinstance(result, Result):
        raise _unsuitable_result_error(result)
    write_text(path, page_html(view_of(result)))


@checked()
def plot_segments(result: ChartedResult) -> Plot:
    """Plot the rules, segments or units of a result, each with its value or its interval.

    This is the main chart of the result's page, and has at most 60 rows. Where a model determines the mix of response
    types, each row shows that too. For a judgement or a flexible policy, the rows compare its gain with those of the
    simple choices.

    Parameters
    ----------
    result : Selection, Policy, Bounds, Judgement, Solution or Recommendation
        The result to plot.

    Returns
    -------
    Plot
        The chart.

    Raises
    ------
    OptionError
        If the result is of another kind, or is a selection with no unit.

    Examples
    --------
    >>> import unitselect as us
    >>> from unitselect.report import plot_segments
    >>> goal = us.benefit(("Ad", "yes"), outcome=("Buy", "yes"), payoffs=(45, -15, -10, -60))
    >>> selection = us.select("examples/advertising.toml", goal, ["History", "Age"], top=3)
    >>> plot_segments(selection).save("units.svg")
    """
    return Plot(bar_chart_svg(_page_of(result).main_chart))


@checked()
def plot_gain(result: ChartedResult) -> Plot:
    """Plot the gain per head against the share of the population that is treated.

    People are added from the most valuable down. For a policy or a score on a trial, the curve has a confidence band,
    which holds at each share and not at all shares at once. For bounds, it is a range.

    Parameters
    ----------
    result : Selection, Policy, Bounds or Judgement
        The result to plot.

    Returns
    -------
    Plot
        The chart.

    Raises
    ------
    OptionError
        If the result has no such curve. For example, a judgement has one only if it is of a score.

    Examples
    --------
    >>> import unitselect as us
    >>> from unitselect.report import plot_gain
    >>> goal = us.benefit(("Ad", "yes"), outcome=("Buy", "yes"), payoffs=(45, -15, -10, -60))
    >>> policy = us.policy("examples/advertising.toml", goal, ["History", "Age"])
    >>> plot_gain(policy).save("gain.svg")
    """
    chart = _page_of(result).gain_chart
    if chart is None:
        raise OptionError("this result has no curve of the gain")
    return Plot(gain_chart_svg(chart))


@checked()
def plot_graph(result: ChartedResult) -> Plot:
    """Plot the causal graph behind a result, with the unit variables, the treatment and the outcome marked.

    Of a large model, it shows the 40 variables nearest to the question.

    Parameters
    ----------
    result : Selection, Policy, Bounds, Solution or Recommendation
        The result to plot.

    Returns
    -------
    Plot
        The graph.

    Raises
    ------
    OptionError
        If the result has no graph. A policy has one only if it was found on a model, and was not loaded from a file.

    See Also
    --------
    unitselect.inspect : Draw the whole graph of a model.

    Examples
    --------
    >>> import unitselect as us
    >>> from unitselect.report import plot_graph
    >>> selection = us.select("examples/advertising.toml", "P(Buy[Ad=yes]=yes)", ["Age"])
    >>> plot_graph(selection).save("graph.svg")
    """
    graph = _page_of(result).graph
    if graph is None:
        raise OptionError("this result has no causal graph")
    return Plot(graph.svg)


def _page_of(result: object) -> Page:
    build_page = view_of(result).build_page if isinstance(result, Result) else None
    if build_page is None:
        raise _unsuitable_result_error(result)
    return build_page()


def _unsuitable_result_error(result: object) -> OptionError:
    kind = type(result).__name__
    return OptionError(f"a report needs a Selection with a unit, a Policy or Bounds, not {kind}")
