"""What the three dashboards share."""

import itertools
from collections.abc import Mapping, Sequence

from grafana_foundation_sdk.builders import common, dashboard, prometheus, stat, timeseries
from grafana_foundation_sdk.models import common as choices
from grafana_foundation_sdk.models import dashboard as model

Panel = timeseries.Panel | stat.Panel
Queries = Mapping[str, str]
"""Each query by its legend."""

_SOURCE = choices.DataSourceRef(type_val="prometheus", uid="${source}")
_WIDTH = 24


def dashboard_of(
    name: str, title: str, since: str, rows: Mapping[str, Sequence[Panel]], sites_from: str = ""
) -> dashboard.Dashboard:
    """A row's panels share its width. `sites_from` selects the series whose sites `$site` offers."""
    links = dashboard.DashboardLink("pvscope").type(model.DashboardLinkType.DASHBOARDS).tags(["pvscope"])
    built = (
        dashboard.Dashboard(f"pvscope: {title}")
        .uid(f"pvscope-{name}")
        .tags(["pvscope"])
        .time(f"now-{since}", "now")
        .refresh("1m")
        .tooltip(model.DashboardCursorSync.CROSSHAIR)
        .link(links)
        .with_variable(dashboard.DatasourceVariable("source").label("Data source").type("prometheus"))
    )
    if sites_from:
        sites = dashboard.QueryVariable("site").label("Site").datasource(_SOURCE)
        sites.query(f"label_values({sites_from}, site)").refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED)
        sites.current(model.VariableOption(text="All", value="$__all"))
        built.with_variable(sites.multi(True).include_all(True).all_value(".+"))
    ids = itertools.count(1)
    for heading, panels in rows.items():
        built.with_row(dashboard.Row(heading).id(next(ids)))
        for panel in panels:
            built.with_panel(panel.id(next(ids)).span(_WIDTH // len(panels)))
    return built


def chart(
    title: str, unit: str, meaning: str, queries: Queries, *, limit: float | None = None, signed: bool = False
) -> timeseries.Panel:
    """`limit` draws a line where an alert begins."""
    panel = timeseries.Panel().title(title).description(meaning).unit(unit).datasource(_SOURCE).height(8)
    legend = common.VizLegendOptions().show_legend(True).placement(choices.LegendPlacement.BOTTOM)
    panel.legend(legend.display_mode(choices.LegendDisplayMode.LIST))
    panel.tooltip(common.VizTooltipOptions().mode(choices.TooltipDisplayMode.MULTI))
    if signed:
        panel.axis_centered_zero(True)
    else:
        panel.axis_soft_min(0)
    if limit is not None:
        line = common.GraphThresholdsStyleConfig().mode(choices.GraphThresholdsStyleMode.DASHED)
        panel.thresholds(_steps("transparent", limit)).thresholds_style(line).axis_soft_max(1.1 * limit)
    for query in _targets(queries):
        panel.with_target(query.range())
    return panel


def figure(
    title: str, unit: str, meaning: str, queries: Queries, *, red_from: float | None = None
) -> stat.Panel:
    panel = stat.Panel().title(title).description(meaning).unit(unit).datasource(_SOURCE).height(4)
    panel.reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"])).thresholds(
        _steps("text", red_from)
    )
    panel.graph_mode(choices.BigValueGraphMode.NONE).color_mode(choices.BigValueColorMode.VALUE)
    if any("{{" in legend for legend in queries):
        panel.text_mode(choices.BigValueTextMode.VALUE_AND_NAME)
    for query in _targets(queries):
        panel.with_target(query.instant())
    return panel


def rate(series: str, by: str = "") -> str:
    return f"sum{f' by ({by}) ' if by else ''}(rate({series}[$__rate_interval]))"


def quantile(share: float, histogram: str, by: str) -> str:
    return f"histogram_quantile({share}, {rate(f'{histogram}_bucket', f'{by}, le')})"


def _targets(queries: Queries) -> list[prometheus.Dataquery]:
    return [
        prometheus.Dataquery().datasource(_SOURCE).ref_id(letter).legend_format(legend).expr(query)
        for letter, (legend, query) in zip("ABCDEF", queries.items(), strict=False)
    ]


def _steps(colour: str, red_from: float | None) -> dashboard.ThresholdsConfig:
    red = [] if red_from is None else [model.Threshold(red_from, "red")]
    steps = [model.Threshold(None, colour), *red]
    return dashboard.ThresholdsConfig().mode(model.ThresholdsMode.ABSOLUTE).steps(steps)
