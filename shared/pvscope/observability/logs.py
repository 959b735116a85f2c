"""One JSON object a line on standard error, from pvscope and from its libraries alike."""

import logging

import structlog

# These report every poll and every retry; pvscope logs an outage itself, once for each wait.
_QUIET_LIBRARIES = {"aiokafka": logging.CRITICAL, "alembic": logging.WARNING, "urllib3": logging.ERROR}


def log_as_json(level: str) -> None:
    from pvscope.observability.tracing import add_trace_id

    stamps: list[structlog.typing.Processor] = [
        structlog.contextvars.merge_contextvars,
        add_trace_id,
        structlog.stdlib.add_log_level,
        structlog.stdlib.add_logger_name,
        structlog.processors.TimeStamper(fmt="iso", utc=True),
    ]
    structlog.configure(
        processors=[*stamps, structlog.stdlib.ProcessorFormatter.wrap_for_formatter],
        logger_factory=structlog.stdlib.LoggerFactory(),
    )
    handler = logging.StreamHandler()
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(
            foreign_pre_chain=stamps,
            processors=[
                structlog.stdlib.ProcessorFormatter.remove_processors_meta,
                structlog.processors.format_exc_info,
                structlog.processors.JSONRenderer(),
            ],
        )
    )
    logging.basicConfig(handlers=[handler], level=level.upper(), force=True)
    logging.captureWarnings(True)
    # At debug level it writes out every request, and so the SASL password.
    logging.getLogger("aiokafka.conn").setLevel(logging.INFO if level == "debug" else logging.NOTSET)
    if level != "debug":
        for library, least in _QUIET_LIBRARIES.items():
            logging.getLogger(library).setLevel(least)


def disable_logging() -> None:
    """For commands that speak to a person, and put every failure in their answer."""
    structlog.configure(logger_factory=structlog.ReturnLoggerFactory())
    logging.basicConfig(handlers=[logging.NullHandler()], force=True)
