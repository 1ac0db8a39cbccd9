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
ENV PATH=/opt/aaa/bin:/opt/aaa/deploy:${PATH} \
    HOME=/tmp \
    NUMBA_CACHE_DIR=/cache \
    OPENBLAS_NUM_THREADS=1 \
    PYTHONUNBUFFERED=1
# Numba reads its cache only where it can also write, and any user id may run the image, so /cache is open to
# all. aaa-node fills an empty mount from the copy. Some versions of Numba go by the sources' times, of which
# an image keeps whole seconds only.
RUN chmod -R a+rX /opt/aaa/deploy && install -d -o 10001 -g 10001 /data \
    && find /opt/aaa/lib -path '*/aaa_core/*.py' -exec touch -d 2020-01-01 {} + \
    && python -c "from aaa_pipeline.fitting.compiling import make_ready as m; m('aaa'); m('response')" \
    && rm /cache/aaa-compile.lock \
    && cp -R /cache /opt/aaa/deploy/compiled && chmod -R a+rX /opt/aaa/deploy/compiled \
    && chmod -R a+rwX /cache && chmod 1777 /cache
USER 10001:10001
WORKDIR /data
CMD ["aaa", "--help"]
