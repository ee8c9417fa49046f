ARG BASE=python:3.11-slim-bookworm

FROM ${BASE} AS base
# Kernels compiled for the builder's own processor would be compiled again on every other.
ENV PATH=/opt/tiepoint/bin:$PATH \
    NUMBA_CPU_NAME=generic

FROM base AS build
RUN python3 -m venv /opt/tiepoint
COPY requirements.txt /src/
RUN /opt/tiepoint/bin/pip install --no-cache-dir -r /src/requirements.txt
COPY pyproject.toml README.md /src/
COPY algorithms /src/algorithms
COPY adapters /src/adapters
COPY service /src/service
RUN /opt/tiepoint/bin/pip install --no-cache-dir --no-deps /src
# The kernels are kept beside the code, where every user can read them and no volume can outdate them.
RUN tiepoint precompile

FROM base
RUN useradd --system --uid 10001 tiepoint && install -d -o tiepoint /data
COPY --from=build /opt/tiepoint /opt/tiepoint
ENV TIEPOINT_HOST=0.0.0.0 \
    TIEPOINT_PORT=8080 \
    TIEPOINT_DB=sqlite:////data/tiepoint.db
USER 10001
WORKDIR /data
# This user cannot store kernels, so the build fails here if the cache from above does not serve it.
RUN tiepoint precompile
VOLUME /data
EXPOSE 8080
HEALTHCHECK --interval=15s --timeout=5s --start-period=30s \
    CMD ["python", "-c", "import http.client as h, os; c = h.HTTPConnection('127.0.0.1', int(os.environ['TIEPOINT_PORT']), timeout=4); c.request('GET', '/healthz'); exit(c.getresponse().status != 200)"]
ENTRYPOINT ["tiepoint"]
CMD ["serve"]
