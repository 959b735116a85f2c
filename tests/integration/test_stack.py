from urllib.parse import urlsplit

import psutil
import pytest


@pytest.mark.parametrize(
    ("name", "setting"),
    [("kafka", "PVSCOPE_KAFKA_SERVERS"), ("s3", "PVSCOPE_S3_URL"), ("postgres", "PVSCOPE_DATABASE_URL")],
)
def test_a_server_listens_on_loopback_only(name, setting, request):
    server = request.getfixturevalue(name)
    port = urlsplit("//" + server.environment()[setting].split("//")[-1]).port

    # In a container even root may not see whose a socket is, so the server's own port counts too.
    listening = [
        socket.laddr
        for socket in psutil.net_connections("tcp")
        if socket.status == psutil.CONN_LISTEN and (socket.pid == server.pid or socket.laddr.port == port)
    ]

    assert port in {address.port for address in listening}
    assert {address.ip for address in listening} == {"127.0.0.1"}
