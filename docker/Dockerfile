# From the repository's root: docker build --file docker/Dockerfile --tag cdm-worker:0.3.0 .

# Any glibc image with Python 3.11 or later as python3, and its venv module.
ARG BASE_IMAGE=python:3.11-slim-bookworm

FROM ${BASE_IMAGE} AS requirements
WORKDIR /source
COPY pyproject.toml docker/requirements.py ./
RUN python3 requirements.py registry msk >requirements.txt


FROM ${BASE_IMAGE}
# Kernels are compiled for the architecture's baseline. By default numba would take the build host's
# processor, and every node with another one would compile them again.
ENV NUMBA_CPU_NAME=generic \
    NUMBA_CACHE_DIR=/tmp/cdm-kernels \
    CDM_CACHE_DIR=/tmp/cdm-thresholds \
    OPENBLAS_NUM_THREADS=1 \
    PYTHONUNBUFFERED=1 \
    PIP_DISABLE_PIP_VERSION_CHECK=1 \
    PATH=/opt/cdm/bin:$PATH
WORKDIR /source

# The dependencies are a layer of their own, which a change of code neither builds nor pushes again.
COPY --from=requirements /source/requirements.txt ./
COPY requirements.lock ./
RUN umask 022 \
    && python3 -m venv /opt/cdm \
    && pip install --no-cache-dir --only-binary :all: --constraint requirements.lock \
        --requirement requirements.txt dumb-init==1.2.5.post1

LABEL org.opencontainers.image.title="cdm-worker" \
      org.opencontainers.image.description="Per-class drift monitoring on Kafka"
EXPOSE 8080
ENTRYPOINT ["cdm"]
CMD ["worker"]

COPY . .
RUN umask 022 \
    && pip install --no-cache-dir --no-deps . \
    && NUMBA_CACHE_DIR=/opt/cdm/kernels python docker/compile_kernels.py \
    && install docker/cdm /opt/cdm/bin/cdm \
    && chmod -R a+rX /opt/cdm/kernels \
    && rm -rf /source/* /tmp/cdm-*

ENV HOME=/tmp
# A number, so that Kubernetes can tell that it is not root.
USER 10001:10001
WORKDIR /tmp
