"""Logging: one JSON object a line on standard error, from pvscope and from its libraries alike."""

import logging

import structlog

# These report every poll and every retry; pvscope logs an outage itself, once for each wait.
_QUIET_LIBRARIES = {"aiokafka": logging.CRITICAL, "alembic": logging.WARNING, "urllib3": logging.ERROR}


def log_as_json(level: str) -> None:
    from pvscope.observability.tracing import add_trace_id

    shared_processors: list[structlog.typing.Processor] = [
        structlog.contextvars.merge_contextvars,
        add_trace_id,
        structlog.stdlib.add_log_level,
        structlog.stdlib.add_logger_name,
        structlog.processors.TimeStamper(fmt="iso", utc=True),
    ]
    structlog.configure(
        processors=[*shared_processors, structlog.stdlib.ProcessorFormatter.wrap_for_formatter],
        logger_factory=structlog.stdlib.LoggerFactory(),
    )
    handler = logging.StreamHandler()
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(
            foreign_pre_chain=shared_processors,
            processors=[
                structlog.stdlib.ProcessorFormatter.remove_processors_meta,
                structlog.processors.format_exc_info,
                structlog.processors.JSONRenderer(),
            ],
        )
    )
    logging.basicConfig(handlers=[handler], level=level.upper(), force=True)
    logging.captureWarnings(True)
    # At debug level this logger writes out every request, including the SASL password.
    logging.getLogger("aiokafka.conn").setLevel(logging.INFO if level == "debug" else logging.NOTSET)
    if level != "debug":
        for library, lowest_level in _QUIET_LIBRARIES.items():
            logging.getLogger(library).setLevel(lowest_level)


def disable_logging() -> None:
    """Turn logging off, for interactive commands whose own output reports every failure."""
    structlog.configure(logger_factory=structlog.ReturnLoggerFactory())
    logging.basicConfig(handlers=[logging.NullHandler()], force=True)
