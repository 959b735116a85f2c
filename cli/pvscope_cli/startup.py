"""Settings and logs, as a command for a person and as a server need them."""

from pvscope.observability.logs import disable_logging, log_as_json
from pvscope.settings import Settings, load, misspelt_variables
from pvscope_cli.terminal import echo_error


def local_settings() -> Settings:
    disable_logging()
    for variable, setting in misspelt_variables().items():
        echo_error(f"{variable} is no setting. Did you mean {setting}?")
    return load(Settings)


def server_settings(grpc_port: int | None, http_port: int | None) -> Settings:
    settings = load(Settings, grpc_port=grpc_port, http_port=http_port)
    log_as_json(settings.log_level)
    return settings
