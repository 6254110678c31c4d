# From the repository's root: docker build --file docker/Dockerfile --tag cdm-worker:0.1.0 .

# Any glibc image with Python 3.11 or later as python3, and its venv module.
ARG BASE_IMAGE=python:3.11-slim-bookworm

FROM ${BASE_IMAGE} AS base
# Kernels are compiled for the architecture's baseline. By default numba would take the build host's
# processor, and every node with another one would compile them again.
ENV NUMBA_CPU_NAME=generic \
    NUMBA_CACHE_DIR=/tmp/cdm-kernels \
    CDM_CACHE_DIR=/tmp/cdm-thresholds \
    OPENBLAS_NUM_THREADS=1 \
    PYTHONUNBUFFERED=1 \
    PATH=/opt/cdm/bin:$PATH


FROM base AS build
ENV PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /source

# The dependencies come first, so that a change of code reuses their layer.
COPY pyproject.toml requirements.lock ./
RUN python3 -m venv /opt/cdm \
    && python -c 'import tomllib; print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["dependencies"], sep="\n")' \
        >requirements.txt \
    && pip install --no-cache-dir --only-binary :all: --constraint requirements.lock --requirement requirements.txt

COPY . .
RUN pip install --no-cache-dir --no-deps . \
    && NUMBA_CACHE_DIR=/opt/cdm/kernels python docker/compile_kernels.py \
    && install docker/cdm /opt/cdm/bin/cdm \
    && chmod -R a+rX /opt/cdm


FROM base
LABEL org.opencontainers.image.title="cdm-worker" \
      org.opencontainers.image.description="Per-class drift monitoring on Kafka"
COPY --from=build /opt/cdm /opt/cdm
ENV HOME=/tmp
# A number, so that Kubernetes can tell that it is not root.
USER 10001:10001
WORKDIR /tmp
EXPOSE 8080
ENTRYPOINT ["cdm"]
CMD ["worker"]
