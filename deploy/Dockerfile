# One image for the service and for every Ray node. From the repository's root:
#   docker build -f deploy/Dockerfile -t integray:0.2.0 .
FROM python:3.11-slim

# KubeRay's probes call wget, and need the agent that comes with ray[default].
RUN apt-get update && apt-get install -y --no-install-recommends wget && rm -rf /var/lib/apt/lists/*
COPY pyproject.toml README.md /source/
COPY api_schemas /source/api_schemas
COPY methods /source/methods
COPY workers /source/workers
COPY service /source/service
COPY deploy /source/deploy
ARG EXTRAS=postgres
RUN pip install --no-cache-dir --constraint /source/deploy/constraints.txt "/source[$EXTRAS]" 'ray[default]'
COPY --chmod=755 deploy/serve-on-cluster.sh /usr/local/bin/

RUN useradd --create-home --uid 10001 integray && install -d -o integray /data
USER 10001
WORKDIR /home/integray
ENV INTEGRAY_HOST=0.0.0.0 INTEGRAY_DATA_DIR=/data NUMBA_CACHE_DIR=/home/integray/kernels RAY_USAGE_STATS_ENABLED=0
RUN python -c "from integray.workers.warm_up import compile_kernels; compile_kernels()"

VOLUME /data
EXPOSE 8000
HEALTHCHECK --start-period=30s CMD ["wget", "-q", "-O", "/dev/null", "http://127.0.0.1:8000/healthz"]
CMD ["integray", "serve"]
