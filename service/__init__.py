"""Messages, the engine, the worker, file readers and the command line.

The public surface is the `aftershock` command, its messages, routes and metrics; these modules are internal.
"""

from ..state._moved import forward_imports

forward_imports(
    __name__,
    {
        "alert_record": "analysis.backtests.alerts",
        "backtest": "analysis.backtests.forecasts",
        "cases": "live.attribution.cases",
        "city": "demo.city",
        "cli.stream_commands": "cli.send_command",
        "demo": "demo.player",
        "embedded": "servers.embedded",
        "events": "contract.events",
        "files": "Record=FileEvent",
        "files.reader": "files.event_file Record=FileEvent",
        "fits": "analysis.fits",
        "investigation": "analysis.attribution",
        "large_events": "analysis.large_events",
        "live.alerts": "live.alerts.model",
        "live.attribution": "live.attribution.model Record=SolvedTally",
        "live.forecast": "live.forecast.model",
        "live.forecasters": "live.forecast.forecasters",
        "live.rivalries": "live.attribution.rivalries",
        "live.rules": "live.alerts.rules",
        "live.track_record": "live.forecast.track_record",
        "messages": "contract.messages",
        "places": "analysis.etas_fit",
        "refits": "engine.refits",
        "replay": "analysis.replay",
        "reports": "analysis.reports",
        "reports.backtest": "analysis.reports.forecasts",
        "reports.page": "analysis.reports.page",
        "reports.places": "analysis.reports.hotspots",
        "reports.tail": "analysis.reports.large_events",
        "schemas": "contract.schemas",
        "spatial_backtest": "analysis.backtests.hotspots",
        "status": "servers.redis_client cli.state_commands",
        "topics": "servers.topics",
        "web.alerts": "web.routes.alerts",
        "web.regions": "web.routes.regions Region=RegionSummary",
        "web.routes": "web.routing",
        "web.server": "web.routes.health web.routes.console",
        "web.stream": "web.routes.stream",
        "web.writes": "web.routes.writes",
        "worker.partition": "Surroundings=WorkerServices",
        "worker.pool": "worker.refit_processes RefitPool=RefitProcesses",
        "worker.pooling": "worker.pooled_tail",
    },
)
