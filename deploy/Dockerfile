# From the top of the checkout: docker build --file deploy/Dockerfile --tag tailwatch:0.1.0 .
ARG PYTHON_IMAGE=python:3.11-slim-bookworm

FROM ${PYTHON_IMAGE} AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY estimators estimators
COPY operators operators
COPY stream stream
COPY tailwatch tailwatch
RUN python -m venv /opt/tailwatch && /opt/tailwatch/bin/pip install --no-cache-dir -c constraints.txt '.[avro,protobuf,msgpack]'

FROM ${PYTHON_IMAGE}
COPY --from=build /opt/tailwatch /opt/tailwatch
RUN useradd --uid 10001 --user-group --home-dir /var/lib/tailwatch tailwatch \
    && install --directory --owner tailwatch --group tailwatch /var/lib/tailwatch /var/cache/tailwatch

# numba keys its cache by the processor's name and features. Left to itself, it would compile for the machine that
# builds the image, and again on any other. x86-64-v3 is quicker than generic, where every host has AVX2.
ARG CPU=generic
ENV PATH=/opt/tailwatch/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/tailwatch \
    NUMBA_CPU_NAME=${CPU} \
    NUMBA_CPU_FEATURES="" \
    OMP_NUM_THREADS=1 \
    OPENBLAS_NUM_THREADS=1 \
    PYTHONUNBUFFERED=1
USER 10001:10001
WORKDIR /var/lib/tailwatch
RUN python -m stream.warmup

# Inside a container the loopback reaches nobody. What is exposed is decided where the ports are published.
ENV TAILWATCH_HOST=0.0.0.0 \
    TAILWATCH_LOG_FORMAT=json \
    TAILWATCH_STATE_DIR=/var/lib/tailwatch
EXPOSE 9464 5556
ENTRYPOINT ["tailwatch"]
CMD ["run"]
