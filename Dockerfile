# One image for all seven services and the command line: `serve NAME` picks the service.
FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY shared shared
COPY services services
COPY cli cli
RUN python -m venv /opt/pvscope \
    && /opt/pvscope/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.11-slim-bookworm
COPY --from=build /opt/pvscope /opt/pvscope
# All that pvscope and its libraries write goes to /tmp, so the root can be read-only.
ENV PATH=/opt/pvscope/bin:$PATH \
    HOME=/tmp \
    TMPDIR=/tmp \
    MPLCONFIGDIR=/tmp/matplotlib
WORKDIR /tmp
USER 10001:10001
EXPOSE 50051 8080
ENTRYPOINT ["pvscope"]
CMD ["--help"]
