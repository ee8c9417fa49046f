ARG BASE=python:3.11-slim-bookworm

FROM ${BASE} AS build
RUN python3 -m venv /opt/tiepoint
COPY requirements.txt /src/
RUN /opt/tiepoint/bin/pip install --no-cache-dir -r /src/requirements.txt
COPY pyproject.toml README.md /src/
COPY algorithms /src/algorithms
COPY adapters /src/adapters
COPY service /src/service
RUN /opt/tiepoint/bin/pip install --no-cache-dir --no-deps /src

FROM ${BASE}
RUN useradd --system --uid 10001 tiepoint && install -d -o tiepoint /data /var/cache/tiepoint
COPY --from=build /opt/tiepoint /opt/tiepoint
# Kernels compiled for the builder's own processor would be compiled again on every other.
ENV PATH=/opt/tiepoint/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/tiepoint \
    NUMBA_CPU_NAME=generic \
    TIEPOINT_HOST=0.0.0.0 \
    TIEPOINT_PORT=8080 \
    TIEPOINT_DB=sqlite:////data/tiepoint.db
USER 10001
WORKDIR /data
RUN tiepoint precompile
VOLUME /data
EXPOSE 8080
HEALTHCHECK --interval=15s --timeout=5s --start-period=30s \
    CMD ["python", "-c", "import http.client as h, os; c = h.HTTPConnection('127.0.0.1', int(os.environ['TIEPOINT_PORT']), timeout=4); c.request('GET', '/healthz'); exit(c.getresponse().status != 200)"]
ENTRYPOINT ["tiepoint"]
CMD ["serve"]
