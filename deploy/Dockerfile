# From the top of the repository: docker build -f deploy/Dockerfile -t aaa-batch:0.2.0 .
ARG BASE=python:3.11-slim-bookworm

FROM ${BASE} AS build
ARG EXTRAS=all
RUN install -d -o 10001 -g 10001 /opt/aaa /src
USER 10001:10001
COPY --chown=10001:10001 pyproject.toml README.md /src/
COPY --chown=10001:10001 aaa_core /src/aaa_core
COPY --chown=10001:10001 pipeline /src/pipeline
RUN python3 -m venv /opt/aaa && /opt/aaa/bin/pip install --no-cache-dir "/src[${EXTRAS}]"

FROM ${BASE}
COPY --from=build --chown=0:0 /opt/aaa /opt/aaa
COPY deploy/aaa-node deploy/dask.yaml deploy/kubernetes/launch.py /opt/aaa/deploy/
# Numba reads its cache only where it can also write, and the code depends on the processor,
# so the kernel is compiled on first use into /cache. Any user id may run the image.
RUN chmod -R a+rX /opt/aaa/deploy && install -d -m 1777 /cache && install -d -o 10001 -g 10001 /data
ENV PATH=/opt/aaa/bin:/opt/aaa/deploy:${PATH} \
    HOME=/tmp \
    NUMBA_CACHE_DIR=/cache \
    OPENBLAS_NUM_THREADS=1 \
    PYTHONUNBUFFERED=1
USER 10001:10001
WORKDIR /data
CMD ["aaa", "--help"]
